"""A rank that joins a world of SparCML by its first argument, and then a sub-group in a world of Gloo by its second."""

import os
import sys

import torch
import torch.distributed as dist

rank = int(os.environ["RANK"])
dist.init_process_group("sparcml", sys.argv[1], world_size=2, rank=rank)
dist.all_reduce(total := torch.ones(1))
dist.destroy_process_group()

# The sub-group's rank 0 is not on the store's host.
os.environ["GLOO_SOCKET_IFNAME"] = "eth0"
dist.init_process_group("gloo", sys.argv[2], world_size=2, rank=rank)
del os.environ["GLOO_SOCKET_IFNAME"]
dist.all_reduce(total, group=dist.new_group([1, 0], backend="sparcml", sort_ranks=False))
print(f"{total.item():g}")
dist.destroy_process_group()
