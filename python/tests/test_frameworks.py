"""Runs each framework's sample, with the variables of torchrun."""

import contextlib
import importlib
import importlib.util
import io
import os
import runpy
import unittest
from pathlib import Path

import ranks
import torch.distributed as dist
from ranks import check

SAMPLES = Path(__file__).parents[1] / "samples"


class Frameworks(unittest.TestCase):
    def run_sample(self, framework: str, module: str) -> None:
        if importlib.util.find_spec(framework) is None and "CI" not in os.environ:
            self.skipTest(f"{framework} is not installed.")
        # Here, so that the ranks share the time that it takes.
        importlib.import_module(module)
        port = ranks.free_port()

        def body(rank, folder):
            os.chdir(folder)
            os.environ.update(RANK=f"{rank}", LOCAL_RANK=f"{rank}", WORLD_SIZE="2", LOCAL_WORLD_SIZE="2", OMP_NUM_THREADS="1")
            os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=f"{port}", HF_HUB_OFFLINE="1")
            with contextlib.redirect_stdout(io.StringIO()) as output:
                runpy.run_path(str(SAMPLES / f"with_{framework}.py"))
            check.assertRegex(output.getvalue(), rf"Rank {rank}: loss 0\.00\d\d, [1-9]\d+ bytes sent")
            dist.destroy_process_group()

        ranks.run_alone(2, body)

    def test_lightning(self):
        self.run_sample("lightning", "lightning")

    def test_accelerate(self):
        self.run_sample("accelerate", "accelerate")

    def test_the_trainer_of_transformers(self):
        self.run_sample("transformers", "transformers.trainer")
