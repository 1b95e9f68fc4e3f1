"""A rank of `benchmarks/measure hosts`: times the named dense collectives on generated floats, and prints a JSON line for each."""

import json
import sys
from collections.abc import Callable
from pathlib import Path

import torch
import torch.distributed as dist
import turns

MIB_VALUES = 1 << 18
COUNTED_ROUNDS = 4


def all_gather() -> turns.Prepare:
    block = torch.rand(MIB_VALUES)
    blocks = torch.empty(dist.get_world_size() * MIB_VALUES)
    return lambda group: lambda: dist.all_gather_single(blocks, block, group=group)


def broadcast() -> turns.Prepare:
    weights = torch.rand(4 * MIB_VALUES)
    return lambda group: lambda: dist.broadcast(weights, src=0, group=group)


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
        ours, theirs = turns.median_milliseconds(prepare, 3 if name == "64MiB" else 8, gloo)
        line = {"case": name, "sparcml_ms": ours, "gloo_ms": theirs, "host_bytes": bytes_of_host(prepare)}
        if dist.get_rank() == 0:
            print(json.dumps(line), flush=True)
    dist.destroy_process_group()


if __name__ == "__main__":
    main(sys.argv[1:])
