"""Saves a language model's bfloat16 weights before and after one step of fine-tuning, and prints a JSON line for each such pair of files.

    python weight_pairs.py FOLDER

It is the sample's model, widened to 2.4 million values. It learns the bytes of the language reference that comes with Python, so it needs
no data set.
"""

import copy
import json
import sys
from pathlib import Path
from pydoc_data.topics import topics

import torch
from torch import Tensor, nn

sys.path.append(str(Path(__file__).parents[2] / "python" / "samples"))
import language_model

PRETRAINING_RATE = 5e-4
PRETRAINING_STEPS = 100
FINE_TUNING_RATES = (3e-6, 1e-5)

# In its first steps AdamW moves every weight by the whole rate, which a step in the middle of a run does not.
SETTLING_STEPS = 20


def train(model: nn.Module, optimizer: torch.optim.Optimizer, windows: Tensor, steps: int) -> None:
    for _ in range(steps):
        optimizer.zero_grad()
        model(windows[torch.randint(len(windows), (language_model.WINDOWS_PER_BATCH,))]).backward()
        optimizer.step()


def save(model: nn.Module, path: Path) -> str:
    torch.save(copy.deepcopy(model).bfloat16().state_dict(), path)
    return str(path)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    text = torch.tensor(list("".join(topics.values()).encode()))
    windows = text.unfold(0, language_model.CONTEXT + 1, 1)
    pretrained = language_model.Transformer(width=256, depth=4)
    train(pretrained, torch.optim.AdamW(pretrained.parameters(), PRETRAINING_RATE), windows, PRETRAINING_STEPS)

    for rate in FINE_TUNING_RATES:
        model = copy.deepcopy(pretrained)
        optimizer = torch.optim.AdamW(model.parameters(), rate)
        train(model, optimizer, windows, SETTLING_STEPS)
        old = save(model, folder / f"old-{rate:g}.pt")
        train(model, optimizer, windows, steps=1)
        print(json.dumps({"old": old, "new": save(model, folder / f"new-{rate:g}.pt")}), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
