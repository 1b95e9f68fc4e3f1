"""A whole program on generated data: torchrun --nproc-per-node 2 start.py"""

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel

import sparcml.torch

dist.init_process_group("sparcml")
model = DistributedDataParallel(torch.nn.Linear(1024, 1))
model.register_comm_hook(sparcml.torch.TopKState(k=16, bits=4), sparcml.torch.top_k_hook)  # optional

optimizer = torch.optim.SGD(model.parameters(), lr=0.01)
torch.manual_seed(dist.get_rank())
for _ in range(500):
    inputs = torch.randn(32, 1024)
    loss = torch.nn.functional.mse_loss(model(inputs), inputs[:, :1])
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

# One write, since the ranks share their output and an unbuffered `print` would add the newline in a second.
print(f"Rank {dist.get_rank()}: loss {loss.item():.4f}, after sending {sparcml.torch.bytes_sent()} bytes\n", end="")
dist.destroy_process_group()
