"""A collective in flight, as PyTorch knows it."""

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

from .._runtime import function
from ._task import Task


class Work(dist.Work):
    """`finish` moves the results into the caller's tensors. It runs once, on whichever thread first sees the tasks succeed."""

    def __init__(self, completer: "Completer", tasks: list[Task], outputs: list[Tensor], finish: Callable[[], object] | None) -> None:
        super().__init__()
        self._completer = completer
        self.tasks = tasks
        self.outputs = outputs
        self._finish = finish
        self._finishing = threading.Lock()
        self._has_succeeded = False

    def wait(self, timeout: timedelta | None = None) -> bool:
        if not self._has_succeeded:
            function("StartHeldRows")()
            self._wait(timeout.total_seconds() if timeout else math.inf)
        return True

    def _wait(self, seconds: float) -> None:
        for task in self.tasks:
            task.wait(seconds)
        with self._finishing:
            if self._finish is not None:
                _write_unrecorded(self._finish, self.outputs)
                self._finish = None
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
        return self.outputs

    def get_future(self) -> Future[list[Tensor]]:
        # C++ sees a future fail only if a callback raises; `set_exception` would hand DDP the exception as its gradients.
        ended: Future[Any] = Future()
        future = ended.then(lambda _: self.result())
        self._completer.add(self, lambda: ended.set_result(None))
        return future


def _write_unrecorded(write: Callable[[], object], outputs: list[Tensor]) -> None:
    """Autograd sees nothing of it. Changing its modes takes as long as a small result's copy, so that is left out where it can be."""
    if torch.is_inference_mode_enabled() or any(output.requires_grad or output.is_inference() for output in outputs):
        with torch.inference_mode(any(output.is_inference() for output in outputs)), torch.no_grad():
            write()
    else:
        write()


class Completer:
    """A group's thread, which finishes its asynchronous work and runs the callbacks of its futures, in the order of the calls."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[tuple[Work, Callable[[], object] | None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="sparcml", daemon=True)
        self.unfinished: dict[int, Work] = {}
        self._thread.start()

    def add(self, work: Work, then: Callable[[], object] | None = None) -> None:
        # A callback may wait for a call of its own, as PowerSGD's do, and that cannot queue behind the callback.
        if then is not None and threading.current_thread() is self._thread:
            self._complete(work, then)
            return
        self.unfinished[id(work)] = work
        self._queue.put((work, then))

    def stop(self, seconds: float) -> None:
        self._queue.put(None)
        if threading.current_thread() is not self._thread:
            self._thread.join(seconds)

    def _run(self) -> None:
        while (item := self._queue.get()) is not None:
            self._complete(*item)
            del item

    def _complete(self, work: Work, then: Callable[[], object] | None) -> None:
        # The error is raised again for whoever waits for the work or its future.
        work.settle()
        self.unfinished.pop(id(work), None)
        if then is not None:
            then()
