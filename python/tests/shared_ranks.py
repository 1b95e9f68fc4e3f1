"""Groups that tests share, since starting a rank takes longer than most tests do.

A test that kills a rank, or leaves something changed in its process or its group, starts its own with `ranks.run`.
"""

import multiprocessing
import tempfile
import unittest
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from pathlib import Path

import ranks
import torch

Body = Callable[[unittest.TestCase, int], None]

# A function cannot be sent to a rank, so it goes by its place here. All test modules are imported before the first rank is forked.
_bodies: list[Body] = []
_groups: dict[int, "_Group"] = {}


def on_shared_ranks(*sizes: int) -> Callable[[Body], Callable[[unittest.TestCase], None]]:
    """Runs a test method on each rank of a group of each of these sizes. The method also takes the rank."""

    def decorate(body: Body) -> Callable[[unittest.TestCase], None]:
        number = len(_bodies)
        _bodies.append(body)

        def test(self: unittest.TestCase) -> None:
            for size in sizes:
                with self.subTest(size=size):
                    # A group in which a test has failed may be in any state, so only one that has passed is put back.
                    group = _groups.pop(size, None) or _Group(size)
                    group.run(number)
                    _groups[size] = group

        return test

    return decorate


class _Group:
    """Its processes are daemons, which end with this one."""

    def __init__(self, size: int) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._pipes: list[Connection] = []
        self._processes: list[multiprocessing.Process] = []
        context = multiprocessing.get_context("fork")
        for rank in range(size):
            own_end, ranks_end = context.Pipe()
            self._pipes.append(own_end)
            self._processes.append(context.Process(target=self._serve, args=(rank, size, ranks_end), daemon=True))
            self._processes[-1].start()
            ranks_end.close()

    def run(self, number: int) -> None:
        """A rank that raises prints its trace and ends, which closes its pipe."""
        try:
            for pipe in self._pipes:
                pipe.send(number)
            for rank, pipe in enumerate(self._pipes):
                ranks.check.assertTrue(wait([pipe], ranks.PATIENCE_SECONDS), f"Rank {rank} hangs.")
                pipe.recv()
        except BaseException:
            for process in self._processes:
                process.kill()
                process.join()
            raise

    def _serve(self, rank: int, size: int, pipe: Connection) -> None:
        # With these closed, a rank also ends if the tests' process is killed.
        for own_end in self._pipes:
            own_end.close()
        ranks.init(rank, size, Path(self._folder.name))
        while True:
            body = _bodies[pipe.recv()]
            torch.manual_seed(rank)
            body(ranks.check, rank)
            pipe.send("passed")
