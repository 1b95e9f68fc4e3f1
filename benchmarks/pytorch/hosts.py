"""A rank of `benchmarks/measure hosts`: times the named cases on generated data, and prints a JSON line for each."""

import functools
import json
import math
import sys
from collections.abc import Callable
from pathlib import Path

import torch
import torch.distributed as dist
import turns
from torch import Tensor, nn

MIB_VALUES = 1 << 18
COUNTED_ROUNDS = 4

# The rounds in a turn, for the cases that take long.
ROUNDS = {"64MiB": 3, "step": 3, "step alone": 1}


def all_gather() -> turns.Prepare:
    block = torch.rand(MIB_VALUES)
    blocks = torch.empty(dist.get_world_size() * MIB_VALUES)
    return lambda group: lambda: dist.all_gather_single(blocks, block, group=group)


def broadcast() -> turns.Prepare:
    weights = torch.rand(4 * MIB_VALUES)
    return lambda group: lambda: dist.broadcast(weights, src=0, group=group)


def draw_ids(table_rows: int, *shape: int) -> Tensor:
    """The k-th most frequent id comes with a chance of about 1/k, and a prime scatters the frequent ones over the table."""
    frequency_ranks = torch.empty(shape, dtype=torch.float64).uniform_(0, math.log(table_rows)).exp().long()
    return frequency_ranks * 7919 % table_rows


def rows() -> turns.Prepare:
    """8,192 look-ups in a table of a million rows of 64, with their repeats."""
    table = (1_000_000, 64)
    ids = draw_ids(table[0], 1, 8192)
    return turns.all_reduce_of(torch.sparse_coo_tensor(ids, torch.rand(8192, table[1]), table, check_invariants=False))


class Clicks(nn.Module):
    """Looks two ids up in each of 26 tables, and scores the rows with two dense layers."""

    TABLES, TABLE_ROWS, ROW_LENGTH = 26, 100_000, 32

    def __init__(self) -> None:
        super().__init__()
        weights = [torch.full((self.TABLE_ROWS, self.ROW_LENGTH), 0.1) for _ in range(self.TABLES)]
        self.bags = nn.ModuleList(nn.EmbeddingBag.from_pretrained(weight, freeze=False, sparse=True) for weight in weights)
        self.hidden = nn.Linear(self.TABLES * self.ROW_LENGTH, 64)
        self.score = nn.Linear(64, 1)

    def forward(self, ids: Tensor) -> Tensor:
        features = torch.hstack([bag(ids[table]) for table, bag in enumerate(self.bags)])
        return self.score(self.hidden(features).relu())


def step(*, communicates: bool = True) -> turns.Prepare:
    """A step of SGD under DDP, on 512 examples. The ranks' first weights make no difference to its time, so they are not aligned."""

    @functools.cache
    def trainer(group: dist.ProcessGroup | None) -> tuple[nn.Module, torch.optim.SGD]:
        model = nn.parallel.DistributedDataParallel(Clicks(), process_group=group, init_sync=False) if communicates else Clicks()
        return model, torch.optim.SGD(model.parameters(), lr=0.01)

    def prepare(group: dist.ProcessGroup | None) -> Callable[[], object]:
        model, optimizer = trainer(group)
        ids = draw_ids(Clicks.TABLE_ROWS, Clicks.TABLES, 512, 2)
        return lambda: (optimizer.zero_grad(), (model(ids) ** 2).mean().backward(), optimizer.step())

    return prepare


def floor() -> turns.Prepare:
    """The least that any allreduce of 4 MiB does: it reads and writes each value once, and waits for the other ranks."""
    tensor = 1 + torch.rand(4 * MIB_VALUES)

    def prepare(group: dist.ProcessGroup | None) -> Callable[[], object]:
        operand = tensor.clone()
        return lambda: (operand.mul_(2), dist.barrier(group))

    return prepare


CASES = {
    "4MiB": lambda: turns.all_reduce_of(1 + torch.rand(4 * MIB_VALUES)),
    "64MiB": lambda: turns.all_reduce_of(1 + torch.rand(64 * MIB_VALUES)),
    "floor": floor,
    "all_gather": all_gather,
    "broadcast": broadcast,
    "bfloat16": lambda: turns.all_reduce_of(1 + torch.rand(8 * MIB_VALUES, dtype=torch.bfloat16)),
    "rows": rows,
    "step": step,
    "step alone": lambda: step(communicates=False),
}


def bytes_of_host(prepare: turns.Prepare) -> int:
    """What this host's link carries out in a round of SparCML's, by the kernel's count."""
    counter = Path("/sys/class/net/eth0/statistics/tx_bytes")
    dist.barrier()
    before = int(counter.read_text())
    for _ in range(COUNTED_ROUNDS):
        turns.round_seconds(prepare, None)
    dist.barrier()
    return (int(counter.read_text()) - before) // COUNTED_ROUNDS


def main(names: list[str]) -> None:
    gloo = turns.start()
    for name in names:
        prepare = CASES[name]()
        ours, theirs = turns.median_milliseconds(prepare, ROUNDS.get(name, 8), gloo)
        line = {"case": name, "sparcml_ms": ours, "gloo_ms": theirs, "host_bytes": bytes_of_host(prepare)}
        if dist.get_rank() == 0:
            print(json.dumps(line), flush=True)
    dist.destroy_process_group()


if __name__ == "__main__":
    main(sys.argv[1:])
