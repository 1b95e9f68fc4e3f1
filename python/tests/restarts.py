"""A rank for `sparcml run -n 2 --max-restarts 1`. Rank 0, which is also the seed, is killed once and comes back."""

import os
import signal
import time

import torch
import torch.distributed as dist

import sparcml.torch


def train_step(module: torch.nn.Module, step: int) -> None:
    if (os.environ["LOCAL_RANK"], os.environ["SPARCML_RESTARTS"], step) == ("0", "0", 2):
        signal.raise_signal(signal.SIGKILL)
    while (step, dist.get_world_size(), sparcml.torch.waiting_nodes()) == (4, 1, 0):
        time.sleep(0.05)
    optimizer.zero_grad()
    module(torch.ones(1)).backward()
    optimizer.step()


model = torch.nn.Linear(1, 1, bias=False)
torch.nn.init.zeros_(model.weight)
optimizer = torch.optim.SGD(model.parameters(), 1)
sparcml.torch.join()
sparcml.torch.Elastic(model, optimizer).run(train_step, steps=10)
# One write, since the ranks share their output and an unbuffered `print` would add the newline in a second.
print(f"{model.weight.item():g} on {dist.get_world_size()} ranks\n", end="")
