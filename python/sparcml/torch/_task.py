"""A task of the C interface, and its errors as Python's."""

import collections
import contextlib
import ctypes
import json
import math
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

from torch.distributed import DistBackendError

from .._runtime import function, is_forked
from ._dynamo import never_compiled

_PENDING = 0
_SUCCEEDED = 1

# Python runs its signal handlers only between two calls, so a long wait is many short ones.
SLICE_MILLISECONDS = 50

# What the runtime may still write to, though nobody waits for it any more.
_abandoned: collections.deque["Task"] = collections.deque()

_losses = 0


def losses_seen() -> int:
    """Grows whenever a call fails for a lost rank."""
    return _losses


class RankLostError(DistBackendError):
    """A rank died, froze, was cut off or left. The survivors go on with `regroup`."""

    ranks: list[int]


@never_compiled
class Task:
    """Starts a function, and owns its handle.

    `holds` is whatever owns the memory that the arguments point to, and stays alive until the task has ended.
    """

    def __init__(self, name: str, *arguments: object, holds: object = None) -> None:
        self.handle = 0
        self._status = _PENDING
        self._holds = holds
        self.handle = function(name)(*arguments)

    def __del__(self) -> None:
        if sys.is_finalizing() or is_forked() or not self.handle:
            return
        # Each is taken out before it is looked at, since another thread may be here too.
        for _ in range(len(_abandoned)):
            with contextlib.suppress(IndexError):
                _abandoned.popleft()._free_or_keep()
        self._free_or_keep()

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise TypeError("A SparCML call or group belongs to one running process, so it cannot be copied or pickled.")

    def _free_or_keep(self) -> None:
        if self.has_ended():
            function("Free")(self.handle)
        else:
            _abandoned.append(self)

    def has_ended(self, milliseconds: int = 0) -> bool:
        if self._status == _PENDING:
            self._status = function("Wait")(self.handle, milliseconds) or self._status
        return self._status != _PENDING

    def wait(self, seconds: float = math.inf, meanwhile: Callable[[], object] | None = None) -> "Task":
        """Raises the task's error, if it has one. A wait that lasts calls `meanwhile` now and then."""
        if self._status == _SUCCEEDED:
            return self
        deadline = time.monotonic() + seconds
        while not self.has_ended(SLICE_MILLISECONDS):
            if time.monotonic() > deadline:
                raise DistBackendError(f"The wait timed out after {seconds:g} s. The call is still in flight.")
            if meanwhile is not None:
                meanwhile()
        if self._status != _SUCCEEDED:
            raise self._error()
        return self

    def report(self) -> dict[str, Any]:
        text = ctypes.create_string_buffer(function("Describe")(self.handle, None, 0))
        function("Describe")(self.handle, text, len(text))
        return dict(json.loads(text.raw))

    def _error(self) -> Exception:
        global _losses
        report = self.report()
        if report["kind"] == "timeout":
            return DistBackendError(f"A timeout has passed. {report['message']}")
        if report["kind"] != "lost":
            return ValueError(report["message"]) if report["kind"] == "input" else DistBackendError(report["message"])
        _losses += 1
        error = RankLostError(report["message"])
        error.ranks = report["ranks"]
        return error
