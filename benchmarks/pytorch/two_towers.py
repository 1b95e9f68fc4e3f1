"""The recommender sample's step on SparCML, on Gloo and with no communication, in turns within one run.

    torchrun --nproc-per-node 4 benchmarks/pytorch/two_towers.py FOLDER

FOLDER holds Multi30k's train.en and train.de. It also prints how far the parameters of the two back ends have come apart.
"""

import copy
import statistics
import sys
from pathlib import Path
from time import perf_counter

import torch
import torch.distributed as dist
import turns
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

sys.path.append(str(Path(__file__).parents[2] / "python" / "samples"))
import recommender

STEPS_OF_TURN = 10
LEAST_RATIO = 1.5


def step_seconds(model: nn.Module, optimizers: list[torch.optim.SGD], batch: list[tuple[Tensor, Tensor]]) -> float:
    began = perf_counter()
    recommender.step(model, optimizers, batch)
    return perf_counter() - began


def flattened(towers: nn.Module) -> Tensor:
    return nn.utils.parameters_to_vector(towers.parameters()).detach()


def main(folder: Path) -> None:
    gloo = turns.start()
    pairs = recommender.read_pairs(folder / "train")[dist.get_rank() :: dist.get_world_size()]
    torch.manual_seed(0)
    first = recommender.TwoTowers()
    ours, theirs, alone = towers = [copy.deepcopy(first) for _ in range(3)]
    models = [recommender.wrap(ours, hook=None), DistributedDataParallel(theirs, process_group=gloo, bucket_cap_mb=100), alone]
    optimizers = [recommender.optimizers_of(each) for each in towers]

    seconds: list[list[float]] = [[], [], []]
    for turn in range(turns.TURNS):
        rows = torch.randperm(len(pairs))[: STEPS_OF_TURN * recommender.PAIRS_PER_BATCH].split(recommender.PAIRS_PER_BATCH)
        batches = [[pairs[row] for row in batch.tolist()] for batch in rows]
        for model, its_optimizers, times in zip(models, optimizers, seconds, strict=True):
            dist.barrier()
            times.append(statistics.mean([step_seconds(model, its_optimizers, batch) for batch in batches][turns.WARM_UP_ROUNDS :]))
        if turn == 0:
            apart = float((flattened(ours) - flattened(theirs)).norm() / (flattened(ours) - flattened(first)).norm())

    slowest = torch.tensor(seconds)
    dist.all_reduce(slowest, dist.ReduceOp.MAX)
    ours_ms, gloo_ms, alone_ms = (1000 * slowest.median(1).values).tolist()
    if dist.get_rank() == 0:
        print(f"SparCML {ours_ms:.3g} ms, Gloo {gloo_ms:.3g} ms: {gloo_ms / ours_ms:.2f}x, target at least {LEAST_RATIO}")
        print(f"With no communication {alone_ms:.3g} ms, so no back end gains more than {gloo_ms / alone_ms:.2f}x")
        print(f"After {STEPS_OF_TURN} steps the parameters differ by {apart:.1e} of the way that they have moved")
    dist.destroy_process_group()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
