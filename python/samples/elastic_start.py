"""The shortest job that outlives its ranks: `sparcml run -n 3 --max-restarts 9 -- python elastic_start.py`. It learns to add numbers."""

import torch
import torch.distributed as dist

import sparcml.torch


def train_step(module, step):
    inputs = torch.randn(64, 32)
    optimizer.zero_grad()
    (module(inputs) - inputs.sum(1, keepdim=True)).square().mean().backward()
    optimizer.step()


model = torch.nn.Linear(32, 1)
optimizer = torch.optim.SGD(model.parameters(), lr=0.1)
sparcml.torch.join()
sparcml.torch.Elastic(model, optimizer).run(train_step, steps=200)

# One write, since the ranks share their output and an unbuffered `print` would add the newline in a second.
print(f"Rank {dist.get_rank()} of {dist.get_world_size()}: 32 ones add up to {model(torch.ones(32)).item():.2f}\n", end="")
dist.destroy_process_group()
