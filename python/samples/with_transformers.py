"""The Trainer of transformers on SparCML: sparcml run -n 2 -- python with_transformers.py"""

import tempfile

import torch
import torch.distributed as dist
from transformers import Trainer, TrainerCallback, TrainingArguments

import sparcml.torch


class Regression(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(64, 1)

    def forward(self, inputs, labels):
        return {"loss": torch.nn.functional.mse_loss(self.layer(inputs), labels[:, None])}


rows = [{"inputs": row, "labels": row[0]} for row in torch.randn(1024, 64, generator=torch.Generator().manual_seed(0))]
folder = tempfile.TemporaryDirectory()
settings = {"optim": "sgd", "learning_rate": 0.1, "per_device_train_batch_size": 32, "num_train_epochs": 6, "disable_tqdm": True}


class Compress(TrainerCallback):
    def on_train_begin(self, *_, **__):
        trainer.model_wrapped.register_comm_hook(sparcml.torch.TopKState(k=16), sparcml.torch.top_k_hook)


dist.init_process_group("sparcml")
arguments = TrainingArguments(folder.name, use_cpu=True, save_strategy="no", **settings)
trainer = Trainer(Regression(), arguments, train_dataset=rows, callbacks=[Compress()])
trainer.train()
# One write, since the ranks share their output and an unbuffered `print` would add the newline in a second.
print(f"Rank {dist.get_rank()}: loss {trainer.evaluate(rows)['eval_loss']:.4f}, {sparcml.torch.bytes_sent()} bytes sent\n", end="")
