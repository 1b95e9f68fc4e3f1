"""Runs a function as the ranks of a group, in forks of this process, which has imported PyTorch and never loads the runtime."""

import contextlib
import gc
import multiprocessing
import os
import socket
import sys
import tempfile
import time
import unittest
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path

import torch
import torch._dynamo  # DDP and the optimizers import it, which would take seconds in each fork.
import torch.distributed as dist

import sparcml.torch  # noqa: F401

PATIENCE_SECONDS = 180

os.environ["GLOO_SOCKET_IFNAME"] = "lo"
torch.set_num_threads(1)
# Each fork would otherwise look through all of PyTorch's objects for garbage, and so copy their pages.
gc.freeze()

check = unittest.TestCase()


def init(rank: int, size: int, folder: Path, backend: str = "sparcml", timeout: timedelta = timedelta(seconds=60)) -> None:
    dist.init_process_group(backend, f"file://{folder}/store", timeout, world_size=size, rank=rank)


def run(size: int, body: Callable[[int], None], statuses: list[int] | None = None, backend: str = "sparcml") -> None:
    """A rank that raises prints its trace, and fails the test through its status."""

    def in_group(rank: int, folder: Path) -> None:
        init(rank, size, folder, backend)
        torch.manual_seed(rank)
        body(rank)
        dist.destroy_process_group()

    run_alone(size, in_group, statuses)


def run_alone(size: int, body: Callable[[int, Path], None], statuses: list[int] | None = None) -> None:
    """The ranks share a folder, and form any group themselves."""
    with tempfile.TemporaryDirectory() as folder:
        processes = [multiprocessing.get_context("fork").Process(target=body, args=(rank, Path(folder))) for rank in range(size)]
        for process in processes:
            process.start()
        deadline = time.monotonic() + PATIENCE_SECONDS
        for process in processes:
            process.join(max(0, deadline - time.monotonic()))
            process.kill()
            process.join()
    check.assertEqual(statuses or [0] * size, [process.exitcode for process in processes])


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def standard_error() -> Iterator[Callable[[], str]]:
    """Catches what the whole process writes there, the runtime included."""
    original = os.dup(sys.stderr.fileno())
    with tempfile.NamedTemporaryFile() as file:
        os.dup2(file.fileno(), sys.stderr.fileno())
        try:
            yield Path(file.name).read_text
        finally:
            os.dup2(original, sys.stderr.fileno())


def same_on_all_ranks(tensor: torch.Tensor) -> None:
    first = tensor.detach().clone()
    dist.broadcast(first, 0)
    check.assertTrue(torch.equal(first, tensor), "The ranks' bits differ.")


def flat(model: torch.nn.Module) -> torch.Tensor:
    return torch.cat([parameter.detach().flatten() for parameter in model.parameters()])
