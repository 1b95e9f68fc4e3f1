"""A task of the C interface, and its errors as Python's."""

import collections
import contextlib
import ctypes
import functools
import json
import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from torch.distributed import DistBackendError

from .._runtime import function, is_forked

_PENDING = 0
_SUCCEEDED = 1

# Python runs its signal handlers only between two calls, so a long wait is many short ones.
_SLICE_MILLISECONDS = 50

# What the runtime may still write to, though nobody waits for it any more.
_abandoned: collections.deque["Task"] = collections.deque()

# The tasks that wait for company, and the lock under which they are started. Any other task starts them first, so calls keep their order.
_held: list["HeldTask"] = []
_starting = threading.Lock()


class RankLostError(DistBackendError):
    """A rank died, froze, was cut off or left. The survivors go on with `regroup`."""

    ranks: list[int]


class Task:
    """Starts a function. Once it has succeeded, `handle` stands for what it has made.

    `holds` is whatever owns the memory that the arguments point to, and stays alive until the task has ended.
    """

    def __init__(self, name: str, *arguments: object, holds: object = None) -> None:
        self.handle = 0
        self._status = _PENDING
        self._holds = holds
        self._start(function(name), arguments)

    def _start(self, call: Callable[..., int], arguments: tuple[object, ...]) -> None:
        start_held_tasks()
        self.handle = call(*arguments)

    def linger(self) -> None:
        """Gives a task that is held a while to be started with others, before a wait would start it alone."""

    def __del__(self) -> None:
        if sys.is_finalizing() or is_forked() or not self.handle:
            return
        # Each is taken out before it is looked at, since another thread may be here too.
        for _ in range(len(_abandoned)):
            with contextlib.suppress(IndexError):
                _abandoned.popleft()._free_or_keep()
        self._free_or_keep()

    def _free_or_keep(self) -> None:
        if self.has_ended():
            function("Free")(self.handle)
        else:
            _abandoned.append(self)

    def has_ended(self, milliseconds: int = 0) -> bool:
        if self._status == _PENDING:
            self._status = function("Wait")(self.handle, milliseconds) or self._status
        return self._status != _PENDING

    def wait(self, seconds: float = math.inf) -> "Task":
        """Raises the task's error, if it has one."""
        deadline = time.monotonic() + seconds
        while not self.has_ended(_SLICE_MILLISECONDS):
            if time.monotonic() > deadline:
                raise DistBackendError(f"The wait timed out after {seconds:g} s. The call is still in flight.")
        if self._status != _SUCCEEDED:
            raise self._error()
        return self

    def report(self) -> dict[str, Any]:
        text = ctypes.create_string_buffer(function("Describe")(self.handle, None, 0))
        function("Describe")(self.handle, text, len(text))
        return dict(json.loads(text.raw))

    def _error(self) -> Exception:
        report = self.report()
        if report["kind"] == "timeout":
            return DistBackendError(f"A timeout has passed. {report['message']}")
        if report["kind"] != "lost":
            return ValueError(report["message"]) if report["kind"] == "input" else DistBackendError(report["message"])
        error = RankLostError(report["message"])
        error.ranks = report["ranks"]
        return error


class LocalTask(Task):
    """A function that involves no other rank, and so has no place in the order of calls."""

    def _start(self, call: Callable[..., int], arguments: tuple[object, ...]) -> None:
        self.handle = call(*arguments)


class HeldTask(Task):
    """Starts together with those that follow it, so that they wake the rank, its peers and their waiter only once.

    That is when enough are held, when another task starts, when anyone waits for one, or on `start_held_tasks`. Each is still a call of its
    own, so ranks need not agree on which start together.
    """

    _MAX_HELD = 9
    _LINGER_SECONDS = 0.01

    def _start(self, call: Callable[..., int], arguments: tuple[object, ...]) -> None:
        self._call = functools.partial(call, *arguments)
        # A lock is the cheapest thing that another thread can wait on.
        self._until_started = threading.Lock()
        self._until_started.acquire()
        with _starting:
            _held.append(self)
        if len(_held) >= self._MAX_HELD:
            start_held_tasks()

    def linger(self) -> None:
        if not self.handle and self._until_started.acquire(timeout=self._LINGER_SECONDS):
            self._until_started.release()

    def has_ended(self, milliseconds: int = 0) -> bool:
        if not self.handle:
            start_held_tasks()
        return super().has_ended(milliseconds)


def start_held_tasks() -> None:
    with _starting:
        started = _held.copy()
        for task in started:
            task.handle = task._call()
            _held.pop(0)
        for task in started:
            task._until_started.release()
