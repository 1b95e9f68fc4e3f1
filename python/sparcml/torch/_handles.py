"""What the C interface makes and keeps: a class for each kind of handle. Tensors here are contiguous, on the host, and of floats."""

import json
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from .._runtime import function
from ._task import Task
from ._tensors import longs

# Leaving waits until the other ranks have read all that this one sent, and a frozen rank is given up sooner than this.
_LEAVE_SECONDS = 60


class Handle:
    """Waits for a function, and owns what it has made."""

    def __init__(self, name: str, *arguments: object) -> None:
        self._made = Task(name, *arguments).wait()
        self.handle = self._made.handle

    def start(self, name: str, *arguments: object, holds: object = None) -> Task:
        """Starts a function whose first argument is this handle."""
        return Task(name, self.handle, *arguments, holds=holds)


def configured_seed_port(variables: dict[str, str]) -> int | None:
    """The port that the user's settings give a seed, if they give any."""
    port: int | None = Task("ReadSeedPort", json.dumps(variables).encode()).wait().report()["port"]
    return port


class GroupHandle(Handle):
    @classmethod
    def join(cls, variables: dict[str, str], seconds: float) -> Self:
        return cls("JoinWithin", json.dumps(variables).encode(), seconds)

    def sub_group(self, ranks: Sequence[int], name: str) -> "GroupHandle":
        return GroupHandle("SubGroup", self.handle, longs(ranks), len(ranks), name.encode())

    def set_timeout(self, timeout: timedelta) -> None:
        self.start("SetTimeout", timeout.total_seconds()).wait()

    def report(self) -> dict[str, Any]:
        return self.start("Report").wait().report()

    def regroup(self, progress: int) -> dict[str, Any]:
        return self.start("Regroup", progress).wait().report()

    def leave(self) -> None:
        self.start("Leave").wait(_LEAVE_SECONDS)


class FeedbackHandle(Handle):
    """A model's error feedback."""

    def __init__(self, k: int, bits: int | None) -> None:
        super().__init__("CreateModelFeedback", k, bits or 0)

    def add(self, residual: Tensor) -> None:
        self.start("AddParameter", residual.data_ptr(), residual.numel()).wait()

    def residual(self, number: int, shape: torch.Size) -> Tensor:
        residual = torch.empty(shape, dtype=torch.float32, device="cpu")
        self.start("ReadParameter", number, residual.data_ptr(), residual.numel()).wait()
        return residual

    def average(self, group: GroupHandle, numbers: Sequence[int], bucket: Tensor, step: int, scale: float) -> Task:
        where = (longs(numbers), len(numbers), bucket.data_ptr(), bucket.numel())
        return self.start("AverageBucket", group.handle, *where, step, scale, holds=bucket)

    def give_back(self, number: int, unapplied: Tensor, scale: float) -> None:
        self.start("GiveBack", number, unapplied.data_ptr(), unapplied.numel(), scale).wait()

    def checkpoint(self) -> None:
        self.start("CheckpointFeedback").wait()

    def revert_if_overflowed(self, has_overflowed_elsewhere: bool) -> None:
        self.start("RevertIfOverflowed", has_overflowed_elsewhere).wait()

    def begin_attempt(self) -> None:
        self.start("BeginAttempt").wait()

    def end_attempt(self, is_applied: bool) -> None:
        self.start("EndAttempt", is_applied).wait()


class OuterSettings(NamedTuple):
    """In the order of the C functions' arguments."""

    is_sparse: bool
    inner_steps: int
    overlap_steps: int
    rate: float
    momentum: float
    block_seconds: float | None = None


class OuterHandle(Handle):
    """An outer optimizer, and the flat parameters that it works on."""

    def __init__(self, group: GroupHandle, flat: Tensor, settings: OuterSettings) -> None:
        self._flat = flat
        self._where = (flat.data_ptr(), flat.numel())
        *method, block_seconds = settings
        if block_seconds is None:
            super().__init__("CreateOuter", group.handle, *self._where, *method)
        else:
            super().__init__("CreateClockedOuter", group.handle, *self._where, *method, block_seconds)

    def count_step(self) -> bool:
        return bool(function("CountStep")(self.handle))

    def is_due(self) -> bool:
        return bool(function("IsOuterDue")(self.handle))

    def is_synchronized(self) -> bool:
        return bool(function("IsSynchronized")(self.handle))

    def step(self, ends_block: bool) -> None:
        self.start("StepOuter", *self._where, ends_block, holds=self._flat).wait()

    def read_anchor(self) -> None:
        self.start("ReadAnchor", *self._where).wait()

    def write_anchor(self) -> None:
        self.start("WriteAnchor", *self._where).wait()

    def adopt_if_loaded(self, is_edited: bool) -> bool:
        return bool(self.start("AdoptIfLoaded", *self._where, is_edited, holds=self._flat).wait().report()["is_adopted"])

    def save(self) -> Tensor:
        state = torch.zeros(function("OuterBytes")(self.handle), dtype=torch.uint8, device="cpu")
        self.start("SaveOuter", state.data_ptr(), state.numel()).wait()
        return state

    def load(self, state: Tensor) -> None:
        """The state is of bytes."""
        if state.numel() != (due := function("OuterBytes")(self.handle)):
            raise ValueError(f"The outer state has {state.numel()} bytes where {due} belong, so it is cut short or of another model.")
        self.start("LoadOuter", state.data_ptr(), state.numel()).wait()
