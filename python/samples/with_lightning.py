"""Lightning on SparCML: sparcml run -n 2 -- python with_lightning.py"""

import lightning
import torch
from lightning.pytorch.strategies import DDPStrategy
from torch.utils.data import DataLoader, TensorDataset

import sparcml.torch


class Regression(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(64, 1)

    def on_train_start(self):
        self.trainer.strategy.model.register_comm_hook(sparcml.torch.TopKState(k=16), sparcml.torch.top_k_hook)

    def training_step(self, batch):
        inputs, targets = batch
        loss = torch.nn.functional.mse_loss(self.layer(inputs), targets)
        self.log("loss", loss, sync_dist=True, on_step=False, on_epoch=True)
        return loss

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.03)


inputs = torch.randn(1024, 64, generator=torch.Generator().manual_seed(0))
batches = DataLoader(TensorDataset(inputs, inputs[:, :1]), batch_size=32)
strategy = DDPStrategy(process_group_backend="sparcml")
trainer = lightning.Trainer(accelerator="cpu", devices=2, strategy=strategy, max_epochs=6, logger=False, enable_checkpointing=False)
trainer.fit(Regression(), batches)
# One write, since the ranks share their output and an unbuffered `print` would add the newline in a second.
print(f"Rank {trainer.global_rank}: loss {trainer.callback_metrics['loss']:.4f}, {sparcml.torch.bytes_sent()} bytes sent\n", end="")
