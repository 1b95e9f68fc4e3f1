"""`Elastic` under DiLoCo and SparseLoCo."""

import time
import unittest

import torch
import torch.distributed as dist
from nodes import KILLED, Nodes, die, hold_for_newcomer
from ranks import check, flat, same_on_all_ranks
from torch import nn

import sparcml.torch
from sparcml.torch import DiLoCo, Elastic, SparseLoCo

BLOCK = 4


def zeros(length: int) -> nn.Module:
    model = nn.Linear(length, 1, bias=False)
    nn.init.zeros_(model.weight)
    return model


def descend(module: nn.Module, optimizer: torch.optim.Optimizer, gradient: torch.Tensor) -> None:
    optimizer.zero_grad()
    module(gradient).sum().backward()
    optimizer.step()


class UnderLocalSteps(unittest.TestCase):
    def test_survivors_keep_their_own_state_and_a_newcomer_takes_the_anchor(self):
        def body(node):
            def gradient_of(step):
                return torch.randn(1 << 16, generator=torch.Generator().manual_seed(10 * step + node))

            def train_step(module, step):
                check.assertIs(model, module)
                if (node, step) == (0, 6):
                    die()
                if node == 1 and step == 13:
                    hold_for_newcomer(nodes)
                if step == 7:
                    attempts.append((optimizer.state_dict()["outer"], inner.state[model.weight]["exp_avg"].clone()))
                descend(module, optimizer, gradient_of(step))
                if (step + 1) % BLOCK == 0:
                    same_on_all_ranks(flat(model))

            model = zeros(1 << 16)
            inner = torch.optim.Adam(model.parameters(), 0.01)
            attempts = []
            sparcml.torch.join()
            optimizer = SparseLoCo(inner, BLOCK)
            Elastic(model, optimizer).run(train_step, steps=26)
            same_on_all_ranks(flat(model))
            check.assertEqual((3, 26), (dist.get_world_size(), inner.state[model.weight]["step"]))
            if node == 3:
                return
            (outer, moment), (outer_in_rerun, moment_in_rerun) = attempts
            residual = slice(20 + model.weight.nbytes, None)
            check.assertTrue(outer[residual].any())
            check.assertTrue(torch.equal(outer[residual], outer_in_rerun[residual]))
            torch.testing.assert_close(moment_in_rerun, 0.9 * moment + 0.1 * gradient_of(7))

        with Nodes() as nodes:
            nodes.found(3, body)
            nodes.wait_for("ready")
            nodes.add(body)
            nodes.end_with([KILLED, 0, 0, 0])

    def test_no_inner_step_is_lost_or_repeated_with_overlap_and_a_checkpoint_resumes(self):
        def train(node, steps, overlap):
            def train_step(module, step):
                if (node, step) == (0, 9):
                    die()
                descend(module, optimizer, torch.ones(8))

            model = zeros(8)
            sparcml.torch.join()
            optimizer = DiLoCo(torch.optim.SGD(model.parameters(), 1), BLOCK, rate=1, momentum=0, overlap_steps=overlap)
            Elastic(model, optimizer, checkpoint=nodes.folder / "run.ckpt").run(train_step, steps)
            check.assertEqual([-steps] * 8, flat(model).tolist())

        with Nodes() as nodes:
            nodes.found(2, lambda node: train(node, steps=18, overlap=2))
            nodes.end_with([KILLED, 0])
            nodes.found(2, lambda node: train(node, steps=25, overlap=0))
            nodes.end_with([KILLED, 0, 0, 0])

    def test_by_the_clock_a_slow_rank_skips_steps_and_its_scheduler_follows(self):
        def body(node):
            def train_step(module, step):
                check.assertEqual(step, scheduler.last_epoch)
                taken.append(step)
                # A second step of the slow rank would overrun the block.
                time.sleep(node)
                descend(module, optimizer, torch.eye(2)[node])
                scheduler.step()

            model = zeros(2)
            taken = []
            sparcml.torch.join()
            optimizer = DiLoCo(torch.optim.SGD(model.parameters(), 1), 6, rate=1, momentum=0, block_seconds=1.9)
            scheduler = torch.optim.lr_scheduler.ConstantLR(optimizer, 1)
            Elastic(model, optimizer, scheduler).run(train_step, steps=12)
            same_on_all_ranks(flat(model))
            check.assertEqual((12, node == 0), (scheduler.last_epoch, taken == list(range(12))))
            check.assertLess(*flat(model))

        with Nodes() as nodes:
            nodes.found(2, body)
            nodes.end_with([0, 0])
