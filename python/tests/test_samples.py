"""Runs the short samples on two ranks, with the variables of torchrun."""

import contextlib
import importlib
import importlib.util
import io
import os
import re
import runpy
import tempfile
import unittest
from pathlib import Path

import ranks
import torch
import torch.distributed as dist

SAMPLES = Path(__file__).parents[1] / "samples"


def outputs_of(sample: str) -> list[str]:
    """What each rank prints."""
    port = ranks.free_port()

    def body(rank, folder):
        os.chdir(folder)
        # Forks would otherwise draw the same weights.
        torch.manual_seed(rank)
        os.environ.update(RANK=f"{rank}", LOCAL_RANK=f"{rank}", WORLD_SIZE="2", LOCAL_WORLD_SIZE="2", OMP_NUM_THREADS="1")
        os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=f"{port}", HF_HUB_OFFLINE="1")
        with contextlib.redirect_stdout(io.StringIO()) as output:
            runpy.run_path(str(SAMPLES / f"{sample}.py"))
        Path(outputs, f"{rank}").write_text(output.getvalue())
        if dist.is_initialized():
            dist.destroy_process_group()

    with tempfile.TemporaryDirectory() as outputs:
        ranks.run_alone(2, body)
        return [Path(outputs, f"{rank}").read_text() for rank in range(2)]


class Starts(unittest.TestCase):
    def test_the_elastic_job_learns_to_add(self):
        self.assertEqual([f"Rank {rank} of 2: 32 ones add up to 32.00\n" for rank in range(2)], outputs_of("elastic_start"))

    def test_a_receiver_ends_with_the_trainers_weights_for_a_share_of_their_bytes(self):
        trainer, receiver = (re.search(r"weights (?P<digest>\w+), and sent (?P<share>\d+)%", line) for line in outputs_of("weights_start"))
        self.assertEqual(trainer["digest"], receiver["digest"])
        # The first broadcast is a whole copy, which is 5%.
        self.assertIn(int(trainer["share"]), range(6, 20))


class Frameworks(unittest.TestCase):
    def run_sample(self, framework: str, module: str) -> None:
        if importlib.util.find_spec(framework) is None and "CI" not in os.environ:
            self.skipTest(f"{framework} is not installed.")
        # Here, so that the ranks share the time that it takes.
        importlib.import_module(module)
        for rank, output in enumerate(outputs_of(f"with_{framework}")):
            self.assertRegex(output, rf"Rank {rank}: loss 0\.00\d\d, [1-9]\d+ bytes sent")

    def test_lightning(self):
        self.run_sample("lightning", "lightning")

    def test_accelerate(self):
        self.run_sample("accelerate", "accelerate")

    def test_the_trainer_of_transformers(self):
        self.run_sample("transformers", "transformers.trainer")
