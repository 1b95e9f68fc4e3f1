"""A call in flight, as PyTorch knows it."""

import math
import queue
import threading
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch.futures import Future
from torch.profiler import record_function

from .._runtime import function
from ._dynamo import never_compiled
from ._handles import GroupHandle
from ._task import SLICE_MILLISECONDS, Task
from ._tensors import Finish


@never_compiled
class Work(dist.Work):
    """`finish` moves the results into the caller's tensors. It runs once, on whichever thread first sees the tasks succeed."""

    def __init__(self, group: GroupHandle, completer: "Completer | None", tasks: list[Task], outputs: list[Tensor], finish: Finish) -> None:
        """A send or a receive may wait for long while later calls end, so it has no completer, which keeps their order."""
        super().__init__()
        self._group = group
        self._completer = completer
        self.tasks = tasks
        self.outputs = outputs
        # The same tensors, in the order and the lists in which the caller gets them.
        self.value: list[Any] = outputs
        self.options: object = None
        self._finish = finish
        self._finishing = threading.Lock()
        self._has_succeeded = False
        self._profiled: record_function | None = None

    def profile_as(self, name: str) -> None:
        """Shows the work in PyTorch's profiler, from now until it is seen to succeed."""
        self._profiled = record_function(name).__enter__()

    def wait(self, timeout: timedelta | None = None) -> bool:
        if self._has_succeeded:
            return True
        function("StartHeldRows")()
        if timeout:
            self._wait(timeout.total_seconds())
        elif len(self.tasks) == 1 and self.tasks[0].has_ended(SLICE_MILLISECONDS):
            self._wait(math.inf)
        else:
            self._wait_long()
        return True

    def _wait_long(self) -> None:
        # The options' timeout is negative unless the caller has set it.
        if (own_timeout := getattr(self.options, "timeout", timedelta(0))) > timedelta(0):
            self._wait(own_timeout.total_seconds())
            return
        blockage = _Blockage(self._group)
        try:
            self._wait(math.inf, blockage.update)
        finally:
            blockage.end()

    def _wait(self, seconds: float, meanwhile: Callable[[], object] | None = None) -> None:
        for task in self.tasks:
            task.wait(seconds, meanwhile)
        with self._finishing:
            if self._finish is not None:
                _write_unrecorded(self._finish, self.outputs)
                self._finish = None
            if self._profiled is not None:
                self._profiled.__exit__(None, None, None)
                self._profiled = None
            self._has_succeeded = True

    def settle(self) -> Exception | None:
        """Waits, and returns the error in place of raising it. Rows that are held stay so, since the completer waits for every sum."""
        try:
            if not self._has_succeeded:
                self._wait(math.inf)
        except Exception as error:
            return error
        return None

    def is_completed(self) -> bool:
        has_ended = all(task.has_ended() for task in self.tasks)
        if has_ended:
            self.settle()
        else:
            function("StartHeldRows")()
        return has_ended

    def is_success(self) -> bool:
        return self.is_completed() and self.settle() is None

    def exception(self) -> Exception | None:
        return self.settle() if self.is_completed() else None

    def result(self) -> list[Tensor]:
        self.wait()
        return self.value

    def source_rank(self) -> int:
        self.wait()
        if (source := self.tasks[0].report().get("source")) is None:
            raise ValueError("Only a receive has a source.")
        return int(source)

    _source_rank = source_rank

    def get_future(self) -> Future[list[Tensor]]:
        # C++ sees a future fail only if a callback raises; `set_exception` would hand DDP the exception as its gradients.
        ended: Future[Any] = Future()
        future = ended.then(lambda _: self.result())
        completer = self._completer or Completer()
        completer.add(self, lambda: ended.set_result(None))
        if completer is not self._completer:
            completer.stop(seconds=0)
        return future


class _Blockage:
    """Tells the group that this process is blocked, for as long as no other thread of it could make a call."""

    def __init__(self, group: GroupHandle) -> None:
        self._group = group
        self._declaration: Task | None = None

    def update(self) -> None:
        others = [thread for thread in threading.enumerate() if thread is not threading.current_thread()]
        if not all(isinstance(thread, Completer) and not thread.is_in_callback for thread in others):
            self.end()
        elif self._declaration is None:
            self._declaration = self._group.start("DeclareBlocked")

    def end(self) -> None:
        self._declaration = None


def _write_unrecorded(write: Callable[[], object], outputs: list[Tensor]) -> None:
    """Autograd sees nothing of it. Changing its modes takes as long as a small result's copy, so that is left out where it can be."""
    if torch.is_inference_mode_enabled() or any(output.requires_grad or output.is_inference() for output in outputs):
        with torch.inference_mode(any(output.is_inference() for output in outputs)), torch.no_grad():
            write()
    else:
        write()


class Completer(threading.Thread):
    """A group's thread, which finishes its asynchronous work and runs the callbacks of its futures, in the order of the calls."""

    def __init__(self) -> None:
        super().__init__(name="sparcml", daemon=True)
        self._queue: queue.SimpleQueue[tuple[Work, Callable[[], object] | None] | None] = queue.SimpleQueue()
        self.unfinished: dict[int, Work] = {}
        self.is_in_callback = False
        self.start()

    def add(self, work: Work, then: Callable[[], object] | None = None) -> None:
        # A callback may wait for a call of its own, as PowerSGD's do, and that cannot queue behind the callback.
        if then is not None and threading.current_thread() is self:
            work.settle()
            then()
            return
        self.unfinished[id(work)] = work
        self._queue.put((work, then))

    def stop(self, seconds: float) -> None:
        """It ends once it has done what is queued. This waits up to so long for that."""
        self._queue.put(None)
        if threading.current_thread() is not self:
            self.join(seconds)

    def run(self) -> None:
        while (item := self._queue.get()) is not None:
            self._complete(*item)
            del item

    def _complete(self, work: Work, then: Callable[[], object] | None) -> None:
        # The error is raised again for whoever waits for the work or its future.
        work.settle()
        self.unfinished.pop(id(work), None)
        if then is not None:
            self.is_in_callback = True
            then()
            self.is_in_callback = False
