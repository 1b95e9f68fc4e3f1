"""A small transformer learns to predict real text, on machines that come and go.

    sparcml run -n 4 --max-restarts 9 -- python language_model.py FOLDER [--checkpoint FILE]

FOLDER holds train.en and test.en, such as Multi30k's captions. Kill any rank: the others go on, and admit it again when it is back.
"""

import argparse
import collections
import json
import sys
import time
import zlib
from pathlib import Path

import torch
import torch.distributed as dist
from torch import Tensor, nn

import sparcml.torch

WORDS = 1000
CONTEXT = 32
WINDOWS_PER_BATCH = 8
INNER_STEPS = 15
WARM_UP_STEPS = 30


class Transformer(nn.Module):
    def __init__(self, width: int = 64, depth: int = 2) -> None:
        super().__init__()
        self.words = nn.Embedding(WORDS, width)
        self.places = nn.Parameter(0.05 * torch.randn(CONTEXT, width))
        nn.init.normal_(self.words.weight, std=0.05)
        self.layers = nn.ModuleList(
            nn.TransformerEncoderLayer(width, 4, 2 * width, dropout=0, batch_first=True, norm_first=True) for _ in range(depth)
        )
        self.norm = nn.LayerNorm(width)

    def scores(self, texts: Tensor) -> Tensor:
        """For each place, those of the word that comes next."""
        states = self.words(texts) + self.places[: texts.shape[1]]
        mask = nn.Transformer.generate_square_subsequent_mask(texts.shape[1], dtype=states.dtype)
        for layer in self.layers:
            states = layer(states, mask, is_causal=True)
        return self.norm(states) @ self.words.weight.T

    def forward(self, windows: Tensor) -> Tensor:
        """The loss of predicting each word from those before it."""
        return nn.functional.cross_entropy(self.scores(windows[:, :-1]).flatten(0, 1).float(), windows[:, 1:].flatten())


def text_folder(name: str) -> Path:
    if missing := [file for file in ("train.en", "test.en") if not Path(name, file).is_file()]:
        raise argparse.ArgumentTypeError(f"{name} has no {missing[0]}")
    return Path(name)


def read_text(folder: Path) -> tuple[Tensor, Tensor, list[str]]:
    """Windows for training at every word, windows for testing end to end, and the words by number. The rare ones share the last."""
    train, test = ((folder / name).read_text(encoding="utf-8").replace("\n", " <end> ").split() for name in ("train.en", "test.en"))
    numbers = {word: number for number, (word, _) in enumerate(collections.Counter(train).most_common(WORDS - 1))}
    train_text, test_text = (torch.tensor([numbers.get(word, WORDS - 1) for word in words]) for words in (train, test))
    words = [*numbers, *["<rare>"] * (WORDS - len(numbers))]
    return train_text.unfold(0, CONTEXT + 1, 1), test_text.unfold(0, CONTEXT + 1, CONTEXT), words


def batch_of(windows: Tensor, step: int) -> Tensor:
    """It follows from the step and the rank alone, so there is no position in the data to keep."""
    generator = torch.Generator().manual_seed(step * 4096 + dist.get_rank())
    return windows[torch.randint(len(windows), (WINDOWS_PER_BATCH,), generator=generator)]


def adamw(model: nn.Module) -> torch.optim.Optimizer:
    return torch.optim.AdamW(model.parameters(), 0.006, betas=(0.9, 0.95), weight_decay=0.1, foreach=True)


def schedule(optimizer: torch.optim.Optimizer, steps: int) -> torch.optim.lr_scheduler.LambdaLR:
    """The rate warms up, and falls to zero over the second half."""
    return torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: min((step + 1) / WARM_UP_STEPS, 1, 2 * (1 - step / steps)))


def with_method(optimizer: torch.optim.Optimizer, arguments: argparse.Namespace) -> torch.optim.Optimizer:
    if arguments.method == "diloco":
        return sparcml.torch.DiLoCo(optimizer, arguments.inner_steps, rate=1, momentum=0.5, block_seconds=arguments.block_seconds)
    if arguments.method == "sparseloco":
        return sparcml.torch.SparseLoCo(optimizer, arguments.inner_steps, block_seconds=arguments.block_seconds)
    return optimizer


def show(model: nn.Module, step: int, loss: Tensor, arguments: argparse.Namespace) -> None:
    if arguments.digests:
        digest = zlib.crc32(nn.utils.parameters_to_vector(model.parameters()).detach().numpy())
        print(json.dumps({"step": step + 1, "ranks": dist.get_world_size(), "digest": digest}), flush=True)
    elif dist.get_rank() == 0:
        line = f"step {step + 1} of {arguments.steps} on {dist.get_world_size()} ranks: loss {loss.item():.3f}"
        print(line, end="\r" if sys.stderr.isatty() else "\n", file=sys.stderr, flush=True)


def train(model: nn.Module, windows: Tensor, arguments: argparse.Namespace) -> None:
    def train_step(module: nn.Module, step: int) -> None:
        optimizer.zero_grad()
        loss = module(batch_of(windows, step))
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1)
        optimizer.step()
        scheduler.step()
        if (step + 1) % arguments.inner_steps == 0:
            show(model, step, loss, arguments)

    sparcml.torch.join()
    optimizer = with_method(adamw(model), arguments)
    scheduler = schedule(optimizer, arguments.steps)
    job = sparcml.torch.Elastic(model, optimizer, scheduler, checkpoint=arguments.checkpoint)
    job.run(train_step, steps=arguments.steps)


def parse_arguments() -> argparse.Namespace:
    def positive(text: str) -> int:
        if int(text) < 1:
            raise argparse.ArgumentTypeError(f"{text} is not positive")
        return int(text)

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=text_folder, help="holds train.en and test.en")
    parser.add_argument("--method", choices=["sparseloco", "diloco", "dense"], default="sparseloco")
    parser.add_argument("--steps", type=positive, default=1500)
    parser.add_argument("--inner-steps", type=positive, default=INNER_STEPS, help="the steps between two outer steps")
    parser.add_argument("--block-seconds", type=float, help="also end a block by the clock, so that a slow rank holds up nobody")
    parser.add_argument("--checkpoint", type=Path, help="resume from this file, and keep it up to date")
    parser.add_argument("--digests", action="store_true", help="have each rank print a hash of its parameters after each block")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    train_windows, test_windows, _ = read_text(arguments.folder)
    torch.manual_seed(0)
    model = Transformer()
    began = time.monotonic()
    try:
        train(model, train_windows, arguments)
    except sparcml.torch.RankLostError as error:
        sys.exit(str(error))
    if dist.get_rank() == 0:
        with torch.no_grad():
            test_loss = round(model(test_windows).item(), 4)
        print(json.dumps({"test_loss": test_loss, "seconds": round(time.monotonic() - began), "bytes_sent": sparcml.torch.bytes_sent()}))
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
