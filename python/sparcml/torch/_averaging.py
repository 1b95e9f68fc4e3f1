"""The two ways in which an elastic job's ranks combine what they learn."""

from collections.abc import Callable
from typing import Any

from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from ._hook import TopKState, top_k_hook
from ._job import JobHandle
from ._local_steps import _LocalSteps


class Averaging:
    """What the job tells either of them."""

    module: nn.Module

    def register(self, job: JobHandle) -> None:
        """Adds the state that the runtime holds."""

    def resume(self, takes_anchor: bool) -> None:
        """The ranks have been healed."""

    def begin_attempt(self) -> None:
        """A step is about to run."""

    def end_attempt(self, is_applied: bool) -> None:
        """`is_applied` is whether the group goes on from the means of that step."""

    def end_run(self) -> None:
        """The model is the caller's again."""


class _Wrapper(DistributedDataParallel):
    """It lasts for one generation. It notes the top-k hook, which a step may register whether the job has done so already or not."""

    top_k: TopKState | None = None

    def register_comm_hook(self, state: object, hook: Callable[..., Any]) -> None:
        if hook is top_k_hook and state is self.top_k:
            return
        super().register_comm_hook(state, hook)
        if hook is top_k_hook and isinstance(state, TopKState):
            self.top_k = state
            state._begin_attempt()


class MeanGradients(Averaging):
    def __init__(self, model: nn.Module, top_k: TopKState | None, ddp_options: dict[str, Any]) -> None:
        self._model = model
        self._top_k = top_k
        self._ddp_options: dict[str, Any] = {**ddp_options, "init_sync": False}
        self._wrapper: _Wrapper | None = None

    def register(self, job: JobHandle) -> None:
        if self._top_k is not None:
            job.add_residuals(self._top_k._feedback_for(_dense_parameters(self._model)))

    def resume(self, takes_anchor: bool) -> None:
        self.end_run()
        self.module = self._wrapper = _Wrapper(self._model, **self._ddp_options)
        if self._top_k is not None:
            self._wrapper.register_comm_hook(self._top_k, top_k_hook)

    def begin_attempt(self) -> None:
        if self._wrapper is not None and self._wrapper.top_k is not None:
            self._wrapper.top_k._begin_attempt()

    def end_attempt(self, is_applied: bool) -> None:
        if self._wrapper is not None and self._wrapper.top_k is not None:
            self._wrapper.top_k._end_attempt(is_applied)

    def end_run(self) -> None:
        # The program may still hold the wrapper, whose hooks would then go on reducing the model's gradients.
        if self._wrapper is not None:
            self._wrapper._remove_autograd_hooks()  # type: ignore[no-untyped-call]
        self._wrapper = None


class MeanChanges(Averaging):
    def __init__(self, model: nn.Module, optimizer: _LocalSteps) -> None:
        self.module = model
        self._optimizer = optimizer

    def register(self, job: JobHandle) -> None:
        job.add_outer(self._optimizer._outer)

    def resume(self, takes_anchor: bool) -> None:
        if takes_anchor:
            self._optimizer._take_anchor()


def _dense_parameters(model: nn.Module) -> list[Tensor]:
    """Those whose gradients DDP takes to be dense."""
    sparse = {layer.weight for layer in model.modules() if isinstance(layer, nn.Embedding | nn.EmbeddingBag) and layer.sparse}
    return [parameter for parameter in model.parameters() if parameter.requires_grad and parameter not in sparse]
