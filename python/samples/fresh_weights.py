"""One rank fine-tunes a small language model, while the others generate text with its newest weights in bfloat16.

    sparcml run -n 3 --max-restarts 1 -- python fresh_weights.py FOLDER [--crash]

FOLDER holds train.en and test.en, such as Multi30k's captions. Kill a generating rank, and it comes back with the newest weights.
"""

import argparse
import copy
import json
import os
import signal

import language_model
import torch
import torch.distributed as dist
from torch import Tensor

import sparcml.torch

PRETRAINING_STEPS = 150
FINE_TUNING_RATE = 1e-5
GENERATED_WORDS = 12
STEPS_PER_LINE = 10


class Trainer:
    """It trains in float32, and publishes the rounded weights."""

    def __init__(self, model: language_model.Transformer, windows: Tensor) -> None:
        self._published = model
        self._model = copy.deepcopy(model).float()
        self._windows = windows
        self._optimizer = language_model.adamw(self._model)
        for _ in range(PRETRAINING_STEPS):
            self.step()
        self._optimizer.param_groups[0]["lr"] = FINE_TUNING_RATE

    def step(self) -> None:
        self._optimizer.zero_grad()
        self._model(self._windows[torch.randint(len(self._windows), (language_model.WINDOWS_PER_BATCH,))]).backward()
        self._optimizer.step()
        self._published.load_state_dict(self._model.state_dict())


@torch.no_grad()
def generate(model: language_model.Transformer, prompt: Tensor, words: list[str]) -> str:
    text = prompt
    for _ in range(GENERATED_WORDS):
        scores = model.scores(text[None, -language_model.CONTEXT :])[0, -1]
        text = torch.cat([text, torch.multinomial(scores.float().softmax(0), 1)])
    return " ".join(words[number] for number in text[len(prompt) :])


def say(line: str) -> None:
    """In one write, since the ranks share their output and an unbuffered `print` would add the newline in a second."""
    print(f"{line}\n", end="", flush=True)


def send_weights(sync: sparcml.torch.WeightSync, step: int) -> int:
    """Gives all ranks the trainer's weights and its step, through any loss, and lets in the nodes that wait."""
    while True:
        try:
            sync.broadcast()
            dist.broadcast(news := torch.tensor([step, sparcml.torch.waiting_nodes()]), 0)
            if news[1] == 0:
                return int(news[0])
        except sparcml.torch.RankLostError:
            pass
        sparcml.torch.regroup()


def run(model: language_model.Transformer, arguments: argparse.Namespace) -> None:
    windows, test_windows, words = language_model.read_text(arguments.folder)
    sparcml.torch.join()
    trainer = Trainer(model, windows) if dist.get_rank() == 0 else None
    crashes = arguments.crash and dist.get_rank() == 1 and os.environ.get("SPARCML_RESTARTS") == "0"
    ranks = dist.get_world_size()
    sync = sparcml.torch.WeightSync(model.state_dict(), source=0)

    step = 0
    while (step := send_weights(sync, step)) < arguments.steps or (arguments.crash and dist.get_world_size() < ranks):
        if trainer is not None:
            trainer.step()
            step += 1
            continue
        if crashes and step == 3:
            signal.raise_signal(signal.SIGKILL)
        text = generate(model, test_windows[step % len(test_windows), :4], words)
        if step % STEPS_PER_LINE == 0:
            say(f"rank {dist.get_rank()}, with the weights of step {step}: {text}")

    with torch.no_grad():
        loss = model(test_windows[:16]).item()
    say(json.dumps({"rank": dist.get_rank(), "step": step, "test_loss": loss, "bytes_sent": sparcml.torch.bytes_sent()}))
    dist.destroy_process_group()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=language_model.text_folder, help="holds train.en and test.en")
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--crash", action="store_true", help="have rank 1 kill itself once, and go on until it is back")
    arguments = parser.parse_args()
    run(language_model.Transformer().bfloat16(), arguments)


if __name__ == "__main__":
    main()
