"""Times a call on SparCML and on Gloo, in turns within one run. A round starts after a barrier, and lasts as long as its slowest rank."""

import os
import statistics
from collections.abc import Callable
from time import perf_counter

import torch
import torch.distributed as dist

import sparcml.torch  # noqa: F401

TURNS = 5
WARM_UP_ROUNDS = 3

# Given a group, it does what is not to be timed, and returns the call that is.
Prepare = Callable[[dist.ProcessGroup | None], Callable[[], object]]


def start() -> dist.ProcessGroup:
    """Makes SparCML's group the default one, and returns Gloo's."""
    os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    torch.set_num_threads(1)
    dist.init_process_group("sparcml")
    torch.manual_seed(dist.get_rank())
    return dist.new_group(backend="gloo")


def all_reduce_of(tensor: torch.Tensor) -> Prepare:
    def prepare(group: dist.ProcessGroup | None) -> Callable[[], object]:
        operand = tensor.clone()
        return lambda: dist.all_reduce(operand, group=group)

    return prepare


def round_seconds(prepare: Prepare, group: dist.ProcessGroup | None) -> float:
    call = prepare(group)
    dist.barrier(group)
    began = perf_counter()
    call()
    return perf_counter() - began


def median_milliseconds(prepare: Prepare, rounds: int, gloo: dist.ProcessGroup) -> tuple[float, float]:
    """SparCML's, and Gloo's."""
    seconds: list[list[float]] = [[], []]
    for _ in range(TURNS):
        for times, group in zip(seconds, (None, gloo), strict=True):
            times += [round_seconds(prepare, group) for _ in range(WARM_UP_ROUNDS + rounds)][WARM_UP_ROUNDS:]
    slowest = torch.tensor(seconds, dtype=torch.float64)
    dist.all_reduce(slowest, dist.ReduceOp.MAX)
    ours, theirs = (1000 * statistics.median(times) for times in slowest.tolist())
    return ours, theirs
