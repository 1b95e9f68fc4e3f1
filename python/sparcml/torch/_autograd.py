"""What the back end needs of PyTorch's autograd engine, which has no public names for it."""

from collections.abc import Callable

import torch


def current_backward_pass() -> int | None:
    """A number for the pass that this thread is in."""
    number = torch._C._current_graph_task_id()
    return None if number < 0 else number


def at_end_of_backward_pass(callback: Callable[[], None]) -> None:
    """Callbacks run in the order of their queueing, and one may queue another."""
    torch.autograd.Variable._execution_engine.queue_callback(callback)
