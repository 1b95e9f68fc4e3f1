"""The shortest use of weight deltas: `sparcml run -n 2 -- python weights_start.py`. Rank 0 trains, and the others get its weights."""

import zlib

import torch
import torch.distributed as dist

import sparcml.torch


def train_step():
    optimizer.zero_grad()
    model(torch.randn(8, 256, dtype=torch.bfloat16)).square().mean().backward()
    optimizer.step()


dist.init_process_group("sparcml")
model = torch.nn.Linear(256, 256, bias=False, dtype=torch.bfloat16)
optimizer = torch.optim.SGD(model.parameters(), lr=0.01)

sync = sparcml.torch.WeightSync(model.state_dict(), source=0)
for _ in range(20):
    if dist.get_rank() == 0:
        train_step()
    sync.broadcast()

digest = zlib.crc32(model.weight.detach().view(torch.uint8).numpy())
share = sparcml.torch.bytes_sent() / (20 * model.weight.nbytes)
# One write, since the ranks share their output and an unbuffered `print` would add the newline in a second.
print(f"Rank {dist.get_rank()} has the weights {digest:08x}, and sent {share:.0%} of what 20 copies would take\n", end="")
dist.destroy_process_group()
