"""Optimizers under which each rank steps alone, and the ranks meet once a block. Use them in place of DDP."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch.optim import Optimizer

from ._dynamo import never_compiled
from ._handles import OuterHandle, OuterSettings
from ._membership import backend_of, group_named, name_of
from ._tensors import on_host
from ._updates import Updates

_FORMAT = 1


def _of_inner(name: str) -> Any:
    """An attribute that is the inner optimizer's. Loading a state replaces those, so they cannot simply be shared."""
    return property(lambda self: getattr(self.optimizer, name), lambda self, value: setattr(self.optimizer, name, value))


@never_compiled
class _LocalSteps(Optimizer):
    # With this, a GradScaler calls `step` even after an overflow, and sets `found_inf` and `grad_scale` for that call. A rank that did not
    # count such a step would come to the outer step later than the others.
    _step_supports_amp_scaling = True

    param_groups = _of_inner("param_groups")
    state = _of_inner("state")
    defaults = _of_inner("defaults")

    def __init__(self, optimizer: Optimizer, group: dist.ProcessGroup | None, settings: OuterSettings) -> None:
        parameters = [each for group in optimizer.param_groups for each in group["params"] if each.requires_grad]
        if not parameters or any(parameter.is_complex() for parameter in parameters):
            raise ValueError("Local steps need at least one trainable parameter, and none that is complex.")
        self._wrap(optimizer, parameters, group, settings)
        self._gather()
        # The others are in mid-training, and will send their anchor when they heal this rank.
        if not backend_of(group).is_newcomer:
            backend_of(group).broadcast_from(0, self._flat).wait()
            self._scatter()
        self._outer = OuterHandle(backend_of(group).native, self._flat, settings)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has an outer optimizer of its own, as if it had loaded this one's `state_dict`."""
        wrapped = (self.optimizer, self._parameters, tuple(self._settings))
        return {"wrapped": wrapped, "group": name_of(self._group), "outer": self._outer.save()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        optimizer, parameters, settings = state["wrapped"]
        self._wrap(optimizer, parameters, group_named(state["group"]), OuterSettings(*settings))
        self._outer = OuterHandle(backend_of(self._group).native, self._flat, self._settings)
        self._outer.load(on_host(state["outer"], torch.uint8))

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        raise NotImplementedError(
            f"{type(self).__name__} keeps its parameters. Synchronize, add to the inner optimizer, and wrap that anew."
        )

    def zero_grad(self, set_to_none: bool = True) -> None:
        self.optimizer.zero_grad(set_to_none)

    def step(self, closure: Callable[[], float] | None = None) -> float | None:  # type: ignore[override]
        """Takes an inner step, and then the outer step if that is due."""
        if self._updates is None and self._outer.is_synchronized():
            self._adopt_loaded_weights()
        loss = None
        if self._updates is None or not self._updates.is_repeat():
            loss = None if getattr(self, "found_inf", False) else self._step_inner(closure)
            self._outer.count_step()
        if self._updates is not None:
            self._updates.count()
        if self._outer.is_due():
            self._step_outer(ends_block=False)
        return loss

    def synchronize(self) -> None:
        """Ends the block now, as before evaluating or loading weights. All ranks then hold the same parameters."""
        self._step_outer(ends_block=True)

    def state_dict(self) -> dict[str, Any]:
        """The inner optimizer's state and the residual are this rank's own, so each rank saves its own, beside its model."""
        return {"format": _FORMAT, "method": type(self).__name__, "inner": self.optimizer.state_dict(), "outer": self._outer.save()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        found = (state_dict.get("method"), state_dict.get("format"))
        if found != (type(self).__name__, _FORMAT):
            raise ValueError(f"This reads the state of {type(self).__name__} in format {_FORMAT}, not of {found[0]} in format {found[1]}.")
        self._outer.load(on_host(state_dict["outer"], torch.uint8))
        self.optimizer.load_state_dict(state_dict["inner"])

    def _wrap(self, optimizer: Optimizer, parameters: list[Tensor], group: dist.ProcessGroup | None, settings: OuterSettings) -> None:
        self.optimizer = optimizer
        # The base class's constructor would make groups and a state of its own. This only sets up its hooks.
        super().__setstate__({})
        self._parameters = parameters
        self._group = group
        self._settings = settings
        self._updates: Updates | None = None
        self._flat = torch.zeros(sum(parameter.numel() for parameter in parameters), dtype=torch.float32, device="cpu")
        self._parts = self._flat.split([parameter.numel() for parameter in parameters])

    def _step_inner(self, closure: Callable[[], float] | None) -> float | None:
        if (scale := getattr(self, "grad_scale", None)) is not None:
            gradients = [each.grad for group in self.param_groups for each in group["params"] if each.grad is not None]
            for gradient in gradients:
                gradient.detach().div_(float(scale))
        return self.optimizer.step(closure) if closure else self.optimizer.step()

    @contextlib.contextmanager
    def _counting(self, updates: Updates) -> Iterator[None]:
        """For a step of an elastic job. One that is repeated takes only the outer step, if that is still due."""
        self._updates = updates
        try:
            yield
        finally:
            self._updates = None

    def _gather_if_edited(self) -> bool:
        """Whether the parameters differ from the anchor, by more than their own type's rounding."""
        self._outer.read_anchor()
        pairs = zip(self._parameters, self._parts, strict=True)
        is_edited = not all(torch.equal(parameter.detach(), part.view(parameter.shape).to(parameter)) for parameter, part in pairs)
        if is_edited:
            self._gather()
        return is_edited

    def _adopt_loaded_weights(self) -> None:
        if self._outer.adopt_if_loaded(self._gather_if_edited()):
            self._scatter()

    def _anchor_loaded_weights(self) -> None:
        """The same with no call, for a job that is about to give all ranks one rank's anchor."""
        if self._outer.is_synchronized() and self._gather_if_edited():
            self._outer.write_anchor()

    def _take_anchor(self) -> None:
        self._outer.read_anchor()
        self._scatter()

    def _step_outer(self, ends_block: bool) -> None:
        self._gather()
        self._outer.step(ends_block)
        self._scatter()

    def _gather(self) -> None:
        for parameter, part in zip(self._parameters, self._parts, strict=True):
            part.view(parameter.shape).copy_(parameter.detach())

    def _scatter(self) -> None:
        for parameter, part in zip(self._parameters, self._parts, strict=True):
            parameter.detach().copy_(part.view(parameter.shape))


class DiLoCo(_LocalSteps):
    """Douillard et al., 2023: after `inner_steps` of the optimizer, a Nesterov step on the mean change. All start from rank 0's.

    With `block_seconds`, a rank also ends its block by the clock, and each rank's change counts by its steps.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        inner_steps: int,
        *,
        rate: float = 0.7,
        momentum: float = 0.9,
        overlap_steps: int = 0,
        block_seconds: float | None = None,
        process_group: dist.ProcessGroup | None = None,
    ) -> None:
        super().__init__(optimizer, process_group, OuterSettings(False, inner_steps, overlap_steps, rate, momentum, block_seconds))


class SparseLoCo(_LocalSteps):
    """Sarfi et al., 2025: as DiLoCo, but only the top 64 of each 4,096 changes travel, at 2 bits, with error feedback."""

    def __init__(
        self,
        optimizer: Optimizer,
        inner_steps: int,
        *,
        rate: float = 1.0,
        overlap_steps: int = 0,
        block_seconds: float | None = None,
        process_group: dist.ProcessGroup | None = None,
    ) -> None:
        super().__init__(optimizer, process_group, OuterSettings(True, inner_steps, overlap_steps, rate, 0.0, block_seconds))
