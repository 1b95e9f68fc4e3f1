"""The C interface's elastic job: its requests, and the tensors that answer those to save and to load."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.distributed import DistBackendError

from ._handles import FeedbackHandle, GroupHandle, Handle, OuterHandle
from ._tensors import copy_back, longs, on_host

# A call moves about so much, which bounds the copies of tensors that are on another device or not contiguous.
_BATCH_BYTES = 64 << 20
_MAX_BLOCK_BYTES = 1 << 30

# A run that is interrupted while it waits for other ranks ends only once they come.
_STOP_SECONDS = 1


class JobHandle(Handle):
    def __init__(self, group: GroupHandle, checkpoint: str | None, checkpoint_steps: int) -> None:
        super().__init__("CreateJob", group.handle, None if checkpoint is None else os.fsencode(checkpoint), checkpoint_steps)

    def add_piece(self, name: str, is_own: bool) -> None:
        self.start("AddPiece", name.encode(), is_own).wait()

    def add_outer(self, outer: OuterHandle) -> None:
        self.start("AddOuter", outer.handle).wait()

    def add_residuals(self, feedback: FeedbackHandle) -> None:
        self.start("AddResiduals", feedback.handle).wait()

    def run(self, steps: int) -> dict[str, Any]:
        """Returns the first request."""
        return self.start("RunJob", steps).wait().report()

    def answer(self, answer: dict[str, Any]) -> dict[str, Any]:
        """Returns the next request."""
        return self.start("Answer", json.dumps(answer).encode()).wait().report()

    def stop(self) -> None:
        with contextlib.suppress(DistBackendError):
            self.start("StopJob").wait(_STOP_SECONDS)

    def write(self, tensors: Iterable[Tensor]) -> None:
        for batch in _batches(tensors):
            self._move([on_host(tensor) for tensor in batch])

    def read(self, tensors: Iterable[Tensor]) -> None:
        """In place."""
        for batch in _batches(tensors):
            hosts = [on_host(tensor) for tensor in batch]
            self._move(hosts)
            if finish := copy_back(batch, hosts):
                finish()

    def write_bytes(self, content: bytes) -> None:
        """They are not empty."""
        self.write([torch.tensor(len(content), device="cpu"), torch.frombuffer(bytearray(content), dtype=torch.uint8)])

    def read_bytes(self) -> bytes:
        length = torch.tensor(0, device="cpu")
        self.read([length])
        content = bytearray(int(length))
        self.read([torch.frombuffer(content, dtype=torch.uint8)])
        return bytes(content)

    def _move(self, hosts: list[Tensor]) -> None:
        table = []
        for host in hosts:
            for start in range(0, host.nbytes, _MAX_BLOCK_BYTES):
                table += [host.data_ptr() + start, min(_MAX_BLOCK_BYTES, host.nbytes - start)]
        self.start("MoveState", longs(table), len(table) // 2, holds=hosts).wait()


def _batches(tensors: Iterable[Tensor]) -> Iterator[list[Tensor]]:
    batch: list[Tensor] = []
    batch_bytes = 0
    for tensor in tensors:
        batch.append(tensor.detach())
        batch_bytes += tensor.nbytes
        if batch_bytes >= _BATCH_BYTES:
            yield batch
            batch = []
            batch_bytes = 0
    yield batch
