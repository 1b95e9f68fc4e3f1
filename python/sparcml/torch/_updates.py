"""Lets an optimizer's step count once, though the training step around it runs again."""

import contextlib
from collections.abc import Iterator
from typing import Any

from torch.optim import Optimizer


class Updates:
    """One optimizer's steps within the current training step. `taken` counts those of any attempt, also of another rank's."""

    def __init__(self) -> None:
        self.taken = 0
        self._reached = 0

    def begin_attempt(self) -> None:
        self._reached = 0

    def is_repeat(self) -> bool:
        """Whether the optimizer's next step is one that has been taken."""
        return self._reached < self.taken

    def count(self) -> None:
        self._reached += 1
        self.taken = max(self.taken, self._reached)


@contextlib.contextmanager
def skipping_repeats(optimizer: Optimizer, updates: Updates) -> Iterator[None]:
    """No hook can call a step off, so for a repeat the optimizer is left without parameters."""
    hidden: list[tuple[dict[str, Any], object]] = []

    def before(*_: object) -> None:
        if not updates.is_repeat():
            return
        for group in optimizer.param_groups:
            hidden.append((group, group["params"]))
            group["params"] = []

    def give_back() -> None:
        while hidden:
            group, parameters = hidden.pop()
            group["params"] = parameters

    def after(*_: object) -> None:
        give_back()
        updates.count()

    with optimizer.register_step_pre_hook(before), optimizer.register_step_post_hook(after):
        try:
            yield
        finally:
            give_back()
