"""A rank for `sparcml run`, which outlives rank 0 and with it PyTorch's store."""

import os
import signal

import torch
import torch.distributed as dist

import sparcml.torch

dist.init_process_group("sparcml")
dist.barrier(dist.new_group(backend="gloo"))
if os.environ["LOCAL_RANK"] == "0":
    signal.raise_signal(signal.SIGKILL)
try:
    dist.barrier()
except sparcml.torch.RankLostError:
    sparcml.torch.regroup()
dist.all_reduce(total := torch.ones(1), group=dist.new_group())
# One write, since the ranks share their output and an unbuffered `print` would add the newline in a second.
print(f"{total.item():g} of {os.environ['WORLD_SIZE']} ranks\n", end="")
