"""Runs functions as nodes that `join` a job, in forks of this process. They may be started at any time."""

import multiprocessing
import os
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

import ranks
import torch.distributed as dist
from ranks import check

import sparcml.torch

KILLED = -signal.SIGKILL


class Nodes:
    """The first `size` of each job found its group, with rank 0 as the seed. Later ones find it through any founder."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self.folder = Path(self._folder.name)
        self._processes: list[multiprocessing.Process] = []
        self._ports: list[int] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
            process.join()
        self._folder.cleanup()

    def found(self, size: int, body: Callable[[int], None]) -> None:
        self._ports = [ranks.free_port() for _ in range(size)]
        for rank, port in enumerate(self._ports):
            self._start(body, SPARCML_RANK=str(rank), SPARCML_PORT=str(port))

    def add(self, body: Callable[[int], None]) -> None:
        self._start(body)

    def wait_for(self, name: str) -> None:
        """Until a node has made a file of that name."""
        deadline = time.monotonic() + ranks.PATIENCE_SECONDS
        while not (self.folder / name).exists():
            check.assertLess(time.monotonic(), deadline, f"No node has got to {name!r}.")
            time.sleep(0.02)

    def end_with(self, statuses: list[int]) -> None:
        """Those of all nodes so far."""
        deadline = time.monotonic() + ranks.PATIENCE_SECONDS
        for process in self._processes:
            process.join(max(0, deadline - time.monotonic()))
        check.assertEqual(statuses, [process.exitcode for process in self._processes])

    def _start(self, body: Callable[[int], None], **variables: str) -> None:
        """The body gets the node's number, and calls `join` itself."""
        seeds = ",".join(f"127.0.0.1:{port}" for port in self._ports)
        number = len(self._processes)

        def run() -> None:
            os.environ.update(variables, SPARCML_SEED_NODES=seeds, SPARCML_RANKS=str(len(self._ports)))
            body(number)
            dist.destroy_process_group()

        self._processes.append(multiprocessing.get_context("fork").Process(target=run))
        self._processes[-1].start()


def hold_for_newcomer(nodes: Nodes) -> None:
    """In a node: makes the file "ready", on which the test starts another node, and waits until that one has asked for a rank."""
    (nodes.folder / "ready").touch()
    while sparcml.torch.waiting_nodes() == 0:
        time.sleep(0.02)


def die() -> None:
    os.kill(os.getpid(), signal.SIGKILL)
