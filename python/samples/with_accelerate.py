"""Accelerate on SparCML: sparcml run -n 2 -- python with_accelerate.py"""

import torch
import torch.distributed as dist
from accelerate import Accelerator
from torch.utils.data import DataLoader, TensorDataset

import sparcml.torch

model = torch.nn.Linear(64, 1)
optimizer = torch.optim.SGD(model.parameters(), 0.03)
inputs = torch.randn(1024, 64, generator=torch.Generator().manual_seed(0))
batches = DataLoader(TensorDataset(inputs, inputs[:, :1]), batch_size=32)

dist.init_process_group("sparcml")
accelerator = Accelerator(cpu=True)
model, optimizer, batches = accelerator.prepare(model, optimizer, batches)
model.register_comm_hook(sparcml.torch.TopKState(k=16), sparcml.torch.top_k_hook)

for _ in range(6):
    for inputs, targets in batches:
        optimizer.zero_grad()
        loss = torch.nn.functional.mse_loss(model(inputs), targets)
        accelerator.backward(loss)
        optimizer.step()
# One write, since the ranks share their output and an unbuffered `print` would add the newline in a second.
print(f"Rank {accelerator.process_index}: loss {accelerator.reduce(loss, 'mean'):.4f}, {sparcml.torch.bytes_sent()} bytes sent\n", end="")
