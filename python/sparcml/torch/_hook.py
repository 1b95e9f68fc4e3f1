"""Top-k with error feedback, the paper's Algorithm 1, as a communication hook of DistributedDataParallel."""

import math
from dataclasses import dataclass
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch._C._distributed_c10d import GradBucket
from torch.amp import GradScaler
from torch.futures import Future

from ._autograd import at_end_of_backward_pass, current_backward_pass
from ._backend import Backend
from ._dynamo import never_compiled
from ._handles import FeedbackHandle
from ._membership import backend_of, group_named, name_of
from ._tensors import copy_back, on_host, operation_number
from ._work import Work

_FORMAT = 1


@dataclass
class _Mean:
    """Where a parameter's mean lies, and its gradient as it was before DDP could write that."""

    parameter: Tensor
    bucket: Tensor
    start: int
    gradient: Tensor | None
    gradient_version: int

    def is_applied(self) -> bool:
        gradient = self.parameter.grad
        return gradient is not self.gradient or (gradient is not None and gradient._version != self.gradient_version)

    def unapplied(self) -> Tensor:
        """A gradient that DDP has left alone was in the bucket too. The parameter still has that, so it is not held a second time."""
        values = self.bucket[self.start : self.start + self.parameter.numel()].to("cpu", torch.float32, copy=True)
        if self.gradient is not None:
            # A bucket has each parameter's values in the order of its memory.
            strides = torch.empty_like(self.parameter, device="meta").stride()
            values.as_strided(self.parameter.shape, strides).sub_(self.gradient.detach().cpu())
        return values


@never_compiled
class TopKState:
    """Sends the `k` largest of each 512 values of a parameter, at 2, 4 or 8 `bits` or exactly, and keeps the rest for later steps.

    `scaler` is the loop's GradScaler, if it has one. The residuals are this rank's own, so each rank saves its own `state_dict`.
    """

    def __init__(
        self,
        k: int,
        bits: int | None = None,
        process_group: dist.ProcessGroup | GradScaler | None = None,
        scaler: GradScaler | None = None,
    ) -> None:
        """The third place takes either the group or the scaler."""
        if not 1 <= k <= 512:
            raise ValueError(f"k is from 1 to 512, not {k}.")
        if bits not in (None, 2, 4, 8):
            raise ValueError(f"bits is 2, 4, 8 or None, not {bits}.")
        self.k = k
        self.bits = bits
        self.process_group = None if isinstance(process_group, GradScaler) else process_group
        self.scaler = process_group if isinstance(process_group, GradScaler) else scaler
        self.steps = 0

        # Parameters are numbered as they first appear, which is alike for one model under the same settings of DDP.
        self._numbers: dict[Tensor, int] = {}
        self._start_from({})

    def state_dict(self) -> dict[str, Any]:
        self._revert_skipped_step()
        residuals = {number: self._feedback().residual(number, parameter.shape) for parameter, number in self._numbers.items()}
        return {"format": _FORMAT, "steps": self.steps, "residuals": self._loaded | residuals}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if state.get("format") != _FORMAT:
            raise ValueError(f"This release reads a TopKState of format {_FORMAT}, not {state.get('format')}.")
        residuals = {number: on_host(residual, torch.float32).clone() for number, residual in state["residuals"].items()}
        for parameter, number in self._numbers.items():
            _check_shape(residuals.get(number), parameter, number)
        self.steps = int(state["steps"])
        self._start_from(residuals)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has residuals of its own, as if it had loaded this one's `state_dict`."""
        return type(self), (self.k, self.bits), (self.state_dict(), name_of(self.process_group), self.scaler)

    def __setstate__(self, copied: tuple[dict[str, Any], str | None, GradScaler | None]) -> None:
        state, group_name, self.scaler = copied
        self.process_group = group_named(group_name)
        self.load_state_dict(state)

    def _start_from(self, residuals: dict[int, Tensor]) -> None:
        self._loaded = residuals
        self._native: FeedbackHandle | None = None
        self._last_bucket: float = math.inf
        self._last_backward_pass: int | None = None
        self._means: list[_Mean] = []
        self._scale = 1.0

        # As they were in the last pass. Without a scaler there are none.
        self._scaler_state: dict[str, Any] | None = None
        self._versions: dict[Tensor, int] = {}
        self._has_sparse_overflow = False

    def _feedback(self) -> FeedbackHandle:
        """It is made at its first use, so that a process can create or unpickle a state, and then still fork."""
        if self._native is None:
            self._native = FeedbackHandle(self.k, self.bits)
            for parameter, number in self._numbers.items():
                self._add(parameter, number)
        return self._native

    def _feedback_for(self, parameters: list[Tensor]) -> FeedbackHandle:
        """Numbers them in this order, so that their residuals are there before any step, and can be stored and sent."""
        for parameter in parameters:
            self._number_of(parameter)
        return self._feedback()

    def _begin_attempt(self) -> None:
        """For a step that a loss may cut short."""
        self._feedback().begin_attempt()

    def _end_attempt(self, is_applied: bool) -> None:
        self._feedback().end_attempt(is_applied)
        self._revert_skipped_step()
        self._last_bucket = math.inf
        self._means = []

    def _number_of(self, parameter: Tensor) -> int:
        if (number := self._numbers.get(parameter)) is None:
            number = len(self._numbers)
            self._add(parameter, number)
            self._numbers[parameter] = number
        return number

    def _add(self, parameter: Tensor, number: int) -> None:
        residual = self._loaded.get(number)
        _check_shape(residual, parameter, number)
        self._feedback().add(torch.zeros(parameter.shape, dtype=torch.float32, device="cpu") if residual is None else residual)
        self._loaded.pop(number, None)

    def _note_bucket(self, index: int) -> None:
        """DDP numbers a pass's buckets in rising order, but may leave some out. In a static graph's first pass, all have the number 0."""
        backward_pass = current_backward_pass()
        is_same_backward = backward_pass is not None and backward_pass == self._last_backward_pass
        if index <= self._last_bucket and not is_same_backward:
            self._begin_pass()
        self._last_bucket = index
        self._last_backward_pass = backward_pass

    def _begin_pass(self) -> None:
        self._revert_skipped_step()
        self.steps += 1
        self._means = []
        if self.scaler is None or not self.scaler.is_enabled():
            self._scale = 1.0
            self._scaler_state = None
            return

        # One optimizer step may take several passes. Its end shows in the scaler's state, or in the parameters' versions. A rank that has
        # run out of inputs, under `join`, has no backward pass and updates neither.
        self._scale = self.scaler.get_scale()
        scaler_state = self.scaler.state_dict()
        has_stepped = any(parameter._version != version for parameter, version in self._versions.items())
        if scaler_state != self._scaler_state or has_stepped or current_backward_pass() is None:
            self._feedback().checkpoint()
        self._scaler_state = scaler_state
        self._versions = {}

    def _revert_skipped_step(self) -> None:
        if self._scaler_state is not None:
            self._feedback().revert_if_overflowed(self._has_sparse_overflow)
        self._has_sparse_overflow = False

    def _average_dense(self, backend: Backend, bucket: GradBucket) -> Work:
        parameters = bucket.parameters()
        numbers = [self._number_of(parameter) for parameter in parameters]
        if self._scaler_state is not None:
            self._versions |= {parameter: parameter._version for parameter in parameters}
        buffer = bucket.buffer()
        start = 0
        for parameter in parameters:
            gradient = parameter.grad
            self._means.append(_Mean(parameter, buffer, start, gradient, 0 if gradient is None else gradient._version))
            start += parameter.numel()
        # A gradient that is a view of the bucket gets its mean with no copy, and shows that by the version that they share.
        torch.autograd.graph.increment_version(buffer)

        host = on_host(buffer, torch.float32)
        task = self._feedback().average(backend.native, numbers, host, self.steps, self._scale)
        return backend.work("top_k_all_reduce", [task], [buffer], copy_back([buffer], [host]), None)

    def _note_sparse_mean(self, mean: Tensor) -> Tensor:
        if self._scaler_state is not None and not mean._values().isfinite().all():
            self._has_sparse_overflow = True
        return mean

    def _end_pass(self) -> None:
        """DDP gives no gradient to a parameter that no rank has used, so what was sent of its residual is held again."""
        for mean in self._means:
            if not mean.is_applied():
                self._feedback().give_back(self._numbers[mean.parameter], mean.unapplied(), self._scale)
        self._means = []


@never_compiled
def top_k_hook(state: TopKState, bucket: GradBucket) -> Future[Tensor]:
    """Averages a bucket by top-k. A sparse gradient is averaged exactly."""
    backend = backend_of(state.process_group)
    state._note_bucket(bucket.index())
    if bucket.is_last() and current_backward_pass() is not None:
        # DDP is about to queue the callback in which it writes the gradients. Queueing twice puts this one behind that.
        at_end_of_backward_pass(lambda: at_end_of_backward_pass(state._end_pass))
    if bucket.buffer().is_sparse:
        work = backend.all_reduce(bucket.buffer(), operation_number(dist.ReduceOp.AVG))
        return work.get_future().then(lambda ended: state._note_sparse_mean(ended.value()[0]))
    return state._average_dense(backend, bucket).get_future().then(lambda ended: ended.value()[0])


def _check_shape(residual: Tensor | None, parameter: Tensor, number: int) -> None:
    if residual is not None and residual.shape != parameter.shape:
        raise ValueError(f"The loaded state is of another model: parameter {number} is {parameter.shape} here, and {residual.shape} there.")
