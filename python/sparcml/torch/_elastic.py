"""A training that outlives its machines. The runtime has the loop and the healing, and this answers its requests."""

import contextlib
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import nn
from torch.nn.parallel import DistributedDataParallel
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from . import _pieces
from ._averaging import Averaging, MeanChanges, MeanGradients
from ._hook import TopKState
from ._job import JobHandle
from ._local_steps import _LocalSteps
from ._membership import backend_of, take_place
from ._pieces import Piece, Stateful, Tree
from ._task import losses_seen
from ._updates import Updates, skipping_repeats

TrainStep = Callable[[nn.Module, int], object]

# What loading a state that does not fit is known to raise.
_MISFITS = (ValueError, RuntimeError, LookupError, TypeError, pickle.UnpicklingError)


@dataclass
class _Attempt:
    """One run of a training step."""

    # They put back what it may have changed, but for what an optimizer's step has.
    rewinds: list[Callable[[], object]]

    # Whether it has begun with updates that were taken already.
    is_repeat: bool


class Elastic:
    """Trains through lost ranks, admits new ones, and resumes from a checkpoint at any rank count.

    `others` are whatever else the steps change: anything with a `state_dict`, such as a scheduler, a scaler or a second optimizer.
    A `TopKState` among them is registered as DDP's hook. `ddp_options` go to each DistributedDataParallel.
    The checkpoint is written every `checkpoint_steps`, or else as often as takes a twentieth of the time, and at the end.
    """

    def __init__(
        self,
        model: nn.Module,
        optimizer: Optimizer,
        *others: Stateful | None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_steps: int | None = None,
        ddp_options: dict[str, Any] | None = None,
    ) -> None:
        given = [other for other in others if other is not None]
        _check(model, optimizer, given, ddp_options)
        if checkpoint_steps is not None and (checkpoint is None or checkpoint_steps < 1):
            raise ValueError(f"checkpoint_steps is at least 1 and needs a checkpoint; it is {checkpoint_steps}.")
        self._model = model
        self._optimizer = optimizer
        self._updates = {each: Updates() for each in (optimizer, *given) if isinstance(each, Optimizer)}
        self._schedulers = [other for other in given if isinstance(other, LRScheduler)]
        top_k = next((other for other in given if isinstance(other, TopKState)), None)
        self._averaging: Averaging = (
            MeanChanges(model, optimizer) if isinstance(optimizer, _LocalSteps) else MeanGradients(model, top_k, ddp_options or {})
        )

        # Those that are put back when a step is cut short.
        self._rewound: list[Tree] = []
        self._pieces = _pieces.of_module("model", model, set(optimizer._parameters) if isinstance(optimizer, _LocalSteps) else ())
        for stateful in (optimizer, *given):
            self._pieces += self._pieces_of(stateful)
        self._pieces.append(Tree("updates", self._updates_taken, self._put_updates_taken))

        self._job = JobHandle(backend_of(None).native, None if checkpoint is None else os.path.abspath(checkpoint), checkpoint_steps or 0)
        for piece in self._pieces:
            if isinstance(piece, Tree):
                piece.check()
            self._job.add_piece(piece.name, piece.is_own)
        self._is_registered = False
        self._next_step = 0
        self._scheduler_offsets: list[int] = []

        # The attempt that the current request has begun, and the one that a loss has cut short since the last healing.
        self._attempt: _Attempt | None = None
        self._cut_short: _Attempt | None = None

    def run(self, train_step: TrainStep, steps: int) -> None:
        """Calls `train_step(module, step)` until so many steps are done, counting those of a checkpoint. Every rank calls it.

        `module` is the model under a current DDP wrapper, or under local steps the model itself. A step that a loss cuts short runs again,
        but without an optimizer step that some rank has taken in it. At the end all ranks hold the same parameters.
        """
        if not self._is_registered:
            self._averaging.register(self._job)
            self._is_registered = True
        if isinstance(self._optimizer, _LocalSteps):
            self._optimizer._anchor_loaded_weights()
        try:
            request = self._job.run(steps)
            while request["request"] != "done":
                request = self._job.answer(self._answer(request, train_step))
        finally:
            self._job.stop()
            self._averaging.end_run()

    def _pieces_of(self, stateful: Stateful) -> list[Piece]:
        if isinstance(stateful, nn.Module):
            return _pieces.of_module(type(stateful).__name__, stateful)
        if isinstance(stateful, TopKState):
            return [Tree("TopKState", lambda: stateful.steps, lambda steps: setattr(stateful, "steps", steps))]
        if not isinstance(stateful, Optimizer):
            self._rewound.append(_pieces.of_stateful(stateful))
            return [self._rewound[-1]]
        inner = stateful.optimizer if isinstance(stateful, _LocalSteps) else stateful
        self._rewound.append(_pieces.settings_of(inner))
        return [_pieces.with_shapes(self._rewound[-1], inner), _pieces.moments_of(inner, is_own=inner is not stateful)]

    def _updates_taken(self) -> list[int]:
        return [updates.taken for updates in self._updates.values()]

    def _put_updates_taken(self, counts: list[int]) -> None:
        for updates, count in zip(self._updates.values(), counts, strict=True):
            updates.taken = count

    def _answer(self, request: dict[str, Any], train_step: TrainStep) -> dict[str, Any]:
        # DDP passes only the words of an error on, so a loss is known by the call that has failed.
        losses = losses_seen()
        self._attempt = None
        try:
            self._serve(request, train_step)
        except Exception as error:
            if losses_seen() != losses:
                self._rewind_attempt()
                return {"lost": str(error), "updates": sum(self._updates_taken())}
            if request["request"] == "load" and isinstance(error, _MISFITS):
                return {"refusal": " ".join(str(error).split())}
            raise
        return {}

    def _serve(self, request: dict[str, Any], train_step: TrainStep) -> None:
        match request["request"]:
            case "save":
                self._pieces[request["piece"]].save(self._job)
            case "load":
                self._pieces[request["piece"]].load(self._job)
            case "resume":
                take_place(backend_of(None), request)
                self._resume(request["step"], request["takes_anchor"])
            case "step":
                self._skip_to(request["step"])
                self._take_step(train_step)
            case "synchronize" if isinstance(self._optimizer, _LocalSteps):
                self._skip_to(request["step"])
                self._optimizer.synchronize()

    def _resume(self, step: int, takes_anchor: bool) -> None:
        if self._cut_short is not None:
            has_gone_on = step > self._next_step or any(self._updates_taken())
            self._averaging.end_attempt(is_applied=has_gone_on and not self._cut_short.is_repeat)
            self._cut_short = None
        self._model.zero_grad()
        for optimizer in self._updates:
            optimizer.zero_grad()
        self._averaging.resume(takes_anchor)
        self._next_step = step
        self._scheduler_offsets = [scheduler.last_epoch - step for scheduler in self._schedulers]

    def _skip_to(self, step: int) -> None:
        """After a block that the clock has ended, a slow rank goes on at the fastest one's step. So does a scheduler that counts steps."""
        for scheduler, offset in zip(self._schedulers, self._scheduler_offsets, strict=True):
            if scheduler.last_epoch == self._next_step + offset:
                for _ in range(self._next_step, step):
                    scheduler.step()
        self._next_step = step

    def _take_step(self, train_step: TrainStep) -> None:
        self._attempt = _Attempt([tree.snapshot() for tree in self._rewound], is_repeat=any(self._updates_taken()))
        self._averaging.begin_attempt()
        # The hooks last for one attempt, since leaving them gives an optimizer that a loss has interrupted its parameters back.
        with contextlib.ExitStack() as hooks:
            for optimizer, updates in self._updates.items():
                updates.begin_attempt()
                hooks.enter_context(_counting(optimizer, updates))
            train_step(self._averaging.module, self._next_step)
        self._averaging.end_attempt(is_applied=not self._attempt.is_repeat)
        self._put_updates_taken([0] * len(self._updates))
        self._next_step += 1

    def _rewind_attempt(self) -> None:
        if self._attempt is not None:
            for rewind in self._attempt.rewinds:
                rewind()
            self._cut_short = self._attempt


def _counting(optimizer: Optimizer, updates: Updates) -> contextlib.AbstractContextManager[None]:
    return optimizer._counting(updates) if isinstance(optimizer, _LocalSteps) else skipping_repeats(optimizer, updates)


def _check(model: nn.Module, optimizer: Optimizer, others: list[Stateful], ddp_options: dict[str, Any] | None) -> None:
    if isinstance(model, DistributedDataParallel):
        raise ValueError("Give Elastic the model itself. It makes a new DistributedDataParallel whenever the ranks change.")
    if not isinstance(model, nn.Module) or not isinstance(optimizer, Optimizer):
        raise TypeError(f"Elastic takes a module and an optimizer first, not a {type(model).__name__} and a {type(optimizer).__name__}.")
    for other in others:
        if not hasattr(other, "state_dict") or not hasattr(other, "load_state_dict"):
            raise TypeError(f"A {type(other).__name__} has no state_dict and load_state_dict, so Elastic cannot keep it.")
        if isinstance(other, _LocalSteps):
            raise ValueError(f"{type(other).__name__} has to be Elastic's first optimizer, and its only one with local steps.")

    hooks = [other for other in others if isinstance(other, TopKState)]
    if isinstance(optimizer, _LocalSteps) and (hooks or ddp_options):
        raise ValueError(f"{type(optimizer).__name__} takes the place of DDP, so there are no ddp_options and no TopKState.")
    if len(hooks) > 1:
        raise ValueError("DDP takes one hook, so Elastic takes one TopKState.")
    groups = [*(hook.process_group for hook in hooks), getattr(optimizer, "_group", None), (ddp_options or {}).get("process_group")]
    if any(backend_of(group) is not backend_of(None) for group in groups):
        raise ValueError("Elastic trains on the default group, since any other ends when a rank is lost.")
