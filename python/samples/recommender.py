"""A two-tower recommender on real text: given an English caption of Multi30k, find the German one among a thousand.

    torchrun --nproc-per-node 2 recommender.py FOLDER [--backend gloo] [--hook top-k|powersgd]

Words and word pairs are hashed into one sparse table of a million rows. A hook compresses only the towers' dense gradients.
"""

import argparse
import itertools
import json
import statistics
import time
import zlib
from pathlib import Path

import torch
import torch.distributed as dist
from torch import Tensor, nn
from torch.distributed.algorithms.ddp_comm_hooks import powerSGD_hook
from torch.futures import Future
from torch.nn.parallel import DistributedDataParallel

import sparcml.torch

TABLE_ROWS = 1_000_000
ROW_LENGTH = 32
PAIRS_PER_BATCH = 128


class TwoTowers(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.table = nn.EmbeddingBag(TABLE_ROWS, ROW_LENGTH, mode="sum", sparse=True)
        nn.init.normal_(self.table.weight, std=0.01)
        self.towers = nn.ModuleList(nn.Sequential(nn.Linear(ROW_LENGTH, 1024), nn.ReLU(), nn.Linear(1024, 128)) for _ in range(2))

    def forward(self, pairs: list[tuple[Tensor, Tensor]]) -> Tensor:
        """Scores each English caption against each German one."""
        bags = [pair[side] for side in range(2) for pair in pairs]
        offsets = torch.tensor([0, *itertools.accumulate(len(bag) for bag in bags[:-1])])
        sides = self.table(torch.cat(bags), offsets).chunk(2)
        english, german = (nn.functional.normalize(tower(side)) for tower, side in zip(self.towers, sides, strict=True))
        return 10 * english @ german.T


def read_pairs(stem: Path) -> list[tuple[Tensor, Tensor]]:
    def rows_of(language: str, line: str) -> Tensor:
        words = line.split()
        grams = [*words, *map(" ".join, itertools.pairwise(words))]
        return torch.tensor([zlib.crc32(f"{language} {gram}".encode()) % TABLE_ROWS for gram in grams], dtype=torch.int64)

    english, german = (stem.with_suffix(suffix).read_text(encoding="utf-8").splitlines() for suffix in (".en", ".de"))
    return [(rows_of("en", left), rows_of("de", right)) for left, right in zip(english, german, strict=True)]


def power_sgd(state: powerSGD_hook.PowerSGDState, bucket: dist.GradBucket) -> Future[Tensor]:
    """PyTorch's hook takes no sparse gradient, so the table's is averaged exactly."""
    if not bucket.buffer().is_sparse:
        return powerSGD_hook.powerSGD_hook(state, bucket)
    work = dist.all_reduce(bucket.buffer() / dist.get_world_size(), async_op=True)
    return work.get_future().then(lambda ended: ended.value()[0])


def wrap(towers: TwoTowers, hook: str | None) -> DistributedDataParallel:
    # PowerSGD makes calls from its callbacks. With one dense bucket and a group of its own, all ranks make them in one order.
    model = DistributedDataParallel(towers, bucket_cap_mb=100)
    if hook == "top-k":
        model.register_comm_hook(sparcml.torch.TopKState(k=16, bits=4), sparcml.torch.top_k_hook)
    elif hook == "powersgd":
        state = powerSGD_hook.PowerSGDState(dist.new_group(), matrix_approximation_rank=2, start_powerSGD_iter=2)
        model.register_comm_hook(state, power_sgd)
    return model


def optimizers_of(towers: TwoTowers) -> list[torch.optim.SGD]:
    return [torch.optim.SGD(towers.table.parameters(), lr=2), torch.optim.SGD(towers.towers.parameters(), lr=0.1)]


def step(model: nn.Module, optimizers: list[torch.optim.SGD], batch: list[tuple[Tensor, Tensor]]) -> None:
    nn.functional.cross_entropy(model(batch), torch.arange(len(batch))).backward()
    for optimizer in optimizers:
        optimizer.step()
        optimizer.zero_grad()


def train(arguments: argparse.Namespace) -> dict[str, float]:
    pairs = read_pairs(arguments.folder / "train")
    test_pairs = read_pairs(arguments.folder / "test")
    towers = TwoTowers()
    model = wrap(towers, arguments.hook)
    optimizers = optimizers_of(towers)
    bytes_sent = sparcml.torch.bytes_sent if arguments.backend == "sparcml" else lambda: 0
    first_bytes = bytes_sent()

    seconds = []
    for _ in range(arguments.epochs):
        *whole_batches, _ = torch.randperm(len(pairs)).split(PAIRS_PER_BATCH * dist.get_world_size())
        for joint_batch in whole_batches:
            began = time.perf_counter()
            step(model, optimizers, [pairs[row] for row in joint_batch.chunk(dist.get_world_size())[dist.get_rank()].tolist()])
            seconds.append(time.perf_counter() - began)

    with torch.no_grad():
        found = towers(test_pairs).argmax(1) == torch.arange(len(test_pairs))
    result = {"recall_at_1": round(found.float().mean().item(), 3), "step_ms": round(1000 * statistics.median(seconds), 2)}
    return result | ({"bytes_per_step": (bytes_sent() - first_bytes) // len(seconds)} if bytes_sent() else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="holds train.en, train.de, test.en and test.de")
    parser.add_argument("--backend", choices=["sparcml", "gloo"], default="sparcml")
    parser.add_argument("--hook", choices=["top-k", "powersgd"])
    parser.add_argument("--epochs", type=int, choices=range(1, 101), metavar="1..100", default=8)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    if arguments.backend == "gloo":
        dist.init_process_group("gloo")
    else:
        dist.init_process_group("sparcml")
    result = train(arguments)
    if dist.get_rank() == 0:
        print(json.dumps(result))
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
