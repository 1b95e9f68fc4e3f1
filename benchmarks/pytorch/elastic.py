"""Ranks that measure an elastic job. Each case prints a JSON line.

sparcml run -n 2 -- python elastic.py kill          how long the step takes in which rank 0 is killed
sparcml run -n 4 -- python elastic.py slow FOLDER   the language model with one rank at a third of the speed, by the clock and without
python elastic.py admit                             for `measure newcomer`: how long a newcomer takes to get 256 MB
python elastic.py restart ARGUMENT...               for `measure elastic`: the language model, started again whenever it fails
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

import torch
import torch._dynamo
import torch.distributed as dist
from torch import Tensor, nn

import sparcml.torch

sys.path.append(str(Path(__file__).parents[2] / "python" / "samples"))
import language_model

STATE_BYTES = 256_000_000

# Steps are paced by sleeping, so that ranks which share cores do not slow each other down.
FAST_STEP_SECONDS = 0.12
SLOW_FACTOR = 3
CLOCKED_STEPS = 600


def report(**figures: float) -> None:
    print(json.dumps({name: round(figure, 4) for name, figure in figures.items()}), flush=True)


def kill() -> None:
    def train_step(module: nn.Module, step: int) -> None:
        if step == 20 and is_victim:
            signal.raise_signal(signal.SIGKILL)
        optimizer.zero_grad()
        module(torch.randint(language_model.WORDS, (8, language_model.CONTEXT + 1))).backward()
        optimizer.step()
        ends.append(time.monotonic())

    model = language_model.Transformer()
    optimizer = torch.optim.AdamW(model.parameters())
    ends: list[float] = []
    sparcml.torch.join()
    is_victim = dist.get_rank() == 0
    sparcml.torch.Elastic(model, optimizer).run(train_step, steps=21)
    if dist.get_rank() == 0:
        report(seconds_of_usual_step=ends[19] - ends[18], seconds_of_step_with_kill=ends[20] - ends[19])


def train_paced(windows: Tensor, steps: int, block_seconds: float | None) -> tuple[nn.Module, float, int]:
    """Returns the model, the seconds, and the steps of all ranks together."""

    def train_step(module: nn.Module, step: int) -> None:
        began.append(time.monotonic())
        optimizer.zero_grad()
        module(language_model.batch_of(windows, step)).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1)
        time.sleep(max(0, began[-1] + step_seconds - time.monotonic()))
        optimizer.step()
        scheduler.step()

    step_seconds = FAST_STEP_SECONDS * (SLOW_FACTOR if dist.get_rank() == 1 else 1)
    torch.manual_seed(0)
    model = language_model.Transformer()
    # By the clock, the count is only a limit, which no rank reaches.
    inner_steps = language_model.INNER_STEPS * (1 if block_seconds is None else 2)
    optimizer = sparcml.torch.SparseLoCo(language_model.adamw(model), inner_steps, block_seconds=block_seconds)
    scheduler = language_model.schedule(optimizer, steps)
    began: list[float] = []
    sparcml.torch.Elastic(model, optimizer, scheduler).run(train_step, steps)
    seconds = time.monotonic() - began[0]
    dist.all_reduce(all_steps := torch.tensor(len(began)))
    return model, seconds, int(all_steps)


def slow(folder: str) -> None:
    windows, test_windows, _ = language_model.read_text(Path(folder))
    sparcml.torch.join()
    block_seconds = 2 * language_model.INNER_STEPS * FAST_STEP_SECONDS
    clocked, seconds, all_steps = train_paced(windows, CLOCKED_STEPS, block_seconds)
    dist.broadcast(steps_in_that_time := torch.tensor(int(seconds / (SLOW_FACTOR * FAST_STEP_SECONDS))), 0)
    waiting, waiting_seconds, _ = train_paced(windows, int(steps_in_that_time), block_seconds=None)
    steps_alone = seconds / FAST_STEP_SECONDS * (dist.get_world_size() - 1 + 1 / SLOW_FACTOR)
    if dist.get_rank() == 0:
        with torch.no_grad():
            report(seconds=seconds, test_loss=clocked(test_windows).item(), share_of_steps_alone=all_steps / steps_alone)
            report(seconds=waiting_seconds, test_loss=waiting(test_windows).item())


def admit() -> None:
    def train_step(module: nn.Module, step: int) -> None:
        nonlocal has_reported
        if not has_reported:
            report(seconds=time.monotonic() - admitted, ranks=dist.get_world_size())
        has_reported = True
        time.sleep(0.05)

    model = nn.Linear(1, 1)
    model.weights = nn.Parameter(torch.rand(STATE_BYTES // 4, generator=torch.Generator().manual_seed(int(os.environ["SEED"]))), False)
    optimizer = torch.optim.SGD([model.weight, model.bias], 0.1)
    has_reported = False
    sparcml.torch.join()
    admitted = time.monotonic()
    sparcml.torch.Elastic(model, optimizer).run(train_step, steps=10_000)


def restart(*arguments: str) -> None:
    """Each start is a fork, which saves importing PyTorch. It passes signals on: SIGUSR1 as a kill, and SIGUSR2 as a freeze."""
    passed_as = {signal.SIGUSR1: signal.SIGKILL, signal.SIGUSR2: signal.SIGSTOP, signal.SIGCONT: signal.SIGCONT}
    passed_as[signal.SIGTERM] = signal.SIGTERM
    for _ in range(100):
        if (child := os.fork()) == 0:
            for number in passed_as:
                signal.signal(number, signal.SIG_DFL)
            sys.argv[1:] = arguments
            return language_model.main()
        for number in passed_as:
            signal.signal(number, lambda received, _, child=child: os.kill(child, passed_as[received]))
        if os.waitpid(child, 0)[1] == 0:
            return None
    sys.exit("The rank has failed a hundred times.")


if __name__ == "__main__":
    {"kill": kill, "slow": slow, "admit": admit, "restart": restart}[sys.argv[1]](*sys.argv[2:])
