"""DiLoCo and SparseLoCo as optimizers: with loaded weights, a scaler, a scheduler, and as copies."""

import copy
import pickle
import unittest

import torch
import torch.distributed as dist
from ranks import check, flat, same_on_all_ranks
from shared_ranks import on_shared_ranks
from torch import nn

from sparcml.torch import DiLoCo, SparseLoCo


def take_steps(model: nn.Module, optimizer: torch.optim.Optimizer, count: int, size: float = 1) -> None:
    for _ in range(count):
        optimizer.zero_grad()
        model(torch.full((8,), size * (1.0 + dist.get_rank()), dtype=model.weight.dtype)).sum().backward()
        optimizer.step()


def layer(value: float, dtype: torch.dtype = torch.float32) -> nn.Module:
    model = nn.Linear(8, 2, bias=False, dtype=dtype)
    nn.init.constant_(model.weight, value)
    return model


class LocalSteps(unittest.TestCase):
    @on_shared_ranks(2)
    def test_loaded_weights_are_no_change(self, rank):
        for method, loaders, overlap in ((DiLoCo, (0, 1), 0), (DiLoCo, (0,), 1), (SparseLoCo, (0, 1), 0)):
            model = layer(0)
            optimizer = method(torch.optim.SGD(model.parameters(), 0.1), 2, overlap_steps=overlap)
            for value in (3, -7):
                if rank in loaders:
                    model.load_state_dict(layer(value).state_dict())
                take_steps(model, optimizer, 3, size=0)
                optimizer.synchronize()
                check.assertEqual([value] * 16, flat(model).tolist())

    @on_shared_ranks(2)
    def test_edits_that_differ_are_changes(self, rank):
        model = layer(0)
        optimizer = DiLoCo(torch.optim.SGD(model.parameters(), 0.1), 1, rate=0.5, momentum=0)
        model.load_state_dict(layer(2 + 4 * rank).state_dict())
        take_steps(model, optimizer, 1, size=0)
        check.assertEqual([2] * 16, flat(model).tolist())

    @on_shared_ranks(2)
    def test_the_anchor_keeps_what_bfloat16_cannot(self, _):
        model = layer(1, torch.bfloat16)
        optimizer = DiLoCo(torch.optim.SGD(model.parameters(), 1 / 16), 1, rate=1 / 128, momentum=0)
        take_steps(model, optimizer, 40)
        check.assertLess(model.weight[0, 0], 0.99)

    @on_shared_ranks(2)
    def test_a_step_that_a_scaler_skips_counts(self, rank):
        for unscales_first in (False, True):
            scaled, plain = layer(1), layer(1)
            optimizer, plain_optimizer = (DiLoCo(torch.optim.SGD(model.parameters(), 0.1), 2) for model in (scaled, plain))
            scaler = torch.amp.GradScaler("cpu")
            overflows = [(step, rank) in ((0, 0), (3, 1)) for step in range(4)]
            for overflow in overflows:
                optimizer.zero_grad()
                scaler.scale(scaled(torch.full((8,), torch.inf if overflow else 1.0 + rank)).sum()).backward()
                if unscales_first:
                    scaler.unscale_(optimizer)
                scaler.step(optimizer)
                scaler.update()
            for overflow in overflows:
                take_steps(plain, plain_optimizer, 1, size=0 if overflow else 1)
            torch.testing.assert_close(flat(scaled), flat(plain))
            same_on_all_ranks(flat(scaled))

    @on_shared_ranks(2)
    def test_it_is_an_optimizer_to_a_scheduler_and_to_pickle(self, _):
        model = layer(1)
        optimizer = SparseLoCo(inner := torch.optim.SGD(model.parameters(), 0.4, momentum=0.5), 2)
        scheduler = torch.optim.lr_scheduler.StepLR(optimizer, 1, 0.5)
        take_steps(model, optimizer, 3)
        optimizer.load_state_dict(optimizer.state_dict())
        scheduler.step()
        check.assertEqual(0.2, inner.param_groups[0]["lr"])
        check.assertIs(inner.state, optimizer.state)

        twins = [copy.deepcopy((model, optimizer)), pickle.loads(pickle.dumps((model, optimizer)))]
        take_steps(model, optimizer, 3)
        for twin, its_optimizer in twins:
            take_steps(twin, its_optimizer, 3)
            check.assertTrue(torch.equal(flat(model), flat(twin)))

        state = optimizer.state_dict()
        check.assertRaisesRegex(ValueError, "cut short", optimizer.load_state_dict, state | {"outer": state["outer"][:-40]})
        check.assertRaisesRegex(NotImplementedError, "keeps its parameters", optimizer.add_param_group, {"params": [torch.ones(1)]})
