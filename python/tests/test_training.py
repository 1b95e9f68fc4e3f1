"""DistributedDataParallel, the top-k hook and local steps, against Gloo and against plain loops."""

import copy
import io
import unittest
from pathlib import Path

import torch
import torch.distributed as dist
from ranks import check, flat, same_on_all_ranks
from shared_ranks import on_shared_ranks
from torch import nn
from torch.nn.parallel import DistributedDataParallel

import sparcml.torch
from sparcml.torch import DiLoCo, SparseLoCo, TopKState, top_k_hook

SAMPLE = Path(__file__).with_name("format-1.pt")


def model_with_table() -> nn.Module:
    return nn.Sequential(nn.EmbeddingBag(50, 16, sparse=True), nn.Linear(16, 64), nn.BatchNorm1d(64), nn.Tanh(), nn.Linear(64, 16))


def loss_of(model: nn.Module, step: int) -> torch.Tensor:
    words = torch.randint(50, (8, 3), generator=torch.Generator().manual_seed(100 * step + dist.get_rank()))
    return (model(words) - 1).square().mean()


def train(model: nn.Module, optimizer, steps: range) -> None:
    for step in steps:
        optimizer.zero_grad()
        loss_of(model, step).backward()
        optimizer.step()


def through_a_file(state: dict) -> dict:
    torch.save(state, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()))


def with_hook(model: nn.Module, state: TopKState) -> DistributedDataParallel:
    wrapped = DistributedDataParallel(model, bucket_cap_mb=0.004)
    wrapped.register_comm_hook(state, top_k_hook)
    return wrapped


class Training(unittest.TestCase):
    @on_shared_ranks(1, 2, 3, 5)
    def test_ddp_ends_with_the_parameters_that_it_has_under_gloo(self, rank):
        ours = model_with_table()
        theirs = copy.deepcopy(ours)
        for model, group in ((ours, None), (theirs, dist.new_group(backend="gloo"))):
            train(DistributedDataParallel(model, process_group=group), torch.optim.SGD(model.parameters(), 0.1), range(10))
        torch.testing.assert_close(flat(ours), flat(theirs))
        same_on_all_ranks(flat(ours))

    @on_shared_ranks(2)
    def test_what_the_hook_sent_plus_its_residuals_is_every_gradient_though_the_buckets_are_rebuilt(self, rank):
        for bits in (None, 4):
            model = model_with_table()
            wrapped = with_hook(model, state := TopKState(k=8, bits=bits))
            plain = copy.deepcopy(model)
            sent = [torch.zeros_like(parameter) for parameter in model.parameters()]
            for step in range(4):
                model.zero_grad()
                loss_of(wrapped, step).backward()
                loss_of(plain, step).backward()
                sent = [total + parameter.grad for total, parameter in zip(sent, model.parameters(), strict=True)]
            check.assertLessEqual(model[1].weight.grad.count_nonzero(), 2 * 3 * 8)
            residuals = state.state_dict()["residuals"]
            for total, parameter, exact in zip(sent, model.parameters(), plain.parameters(), strict=True):
                unsent = exact.grad.to_dense() - (0 if exact.grad.is_sparse else residuals[state._numbers[parameter]])
                dist.all_reduce(unsent, dist.ReduceOp.AVG)
                torch.testing.assert_close(total, unsent)

    @on_shared_ranks(2)
    def test_a_hook_resumes_with_its_residuals(self, rank):
        model = model_with_table()
        train(with_hook(model, state := TopKState(k=8)), torch.optim.SGD(model.parameters(), 0.1), range(3))
        saved = through_a_file(state.state_dict())
        resumed = copy.deepcopy(model)
        (loaded := TopKState(k=8)).load_state_dict(saved)
        train(with_hook(model, state), torch.optim.SGD(model.parameters(), 0.1), range(3, 6))
        train(with_hook(resumed, loaded), torch.optim.SGD(resumed.parameters(), 0.1), range(3, 6))
        check.assertTrue(torch.equal(flat(model), flat(resumed)))

        (other := TopKState(k=8)).load_state_dict(saved)
        wrapped = with_hook(nn.Linear(3, 3), other)
        check.assertRaisesRegex(Exception, "of another model", wrapped(torch.ones(3)).sum().backward)

    @on_shared_ranks(3)
    def test_diloco_is_pytorchs_nesterov_step_on_the_mean_change(self, rank):
        model = model_with_table()
        optimizer = DiLoCo(torch.optim.SGD(model.parameters(), 0.1), inner_steps=3)
        plain = copy.deepcopy(model)
        train(model, optimizer, range(9))

        anchor = flat(plain)
        outer = torch.optim.SGD([anchor], 0.7, momentum=0.9, nesterov=True)
        for first in (0, 3, 6):
            train(plain, torch.optim.SGD(plain.parameters(), 0.1), range(first, first + 3))
            anchor.grad = anchor - flat(plain)
            dist.all_reduce(anchor.grad, dist.ReduceOp.AVG)
            outer.step()
            nn.utils.vector_to_parameters(anchor.clone(), plain.parameters())
        torch.testing.assert_close(flat(model), anchor)

    @on_shared_ranks(2)
    def test_sparseloco_learns_in_few_bytes_and_resumes_in_mid_block(self, rank):
        model = model_with_table()
        optimizer = SparseLoCo(torch.optim.SGD(model.parameters(), 0.5), inner_steps=4)
        first_loss = loss_of(model, 0).item()
        before = sparcml.torch.bytes_sent()
        train(model, optimizer, range(42))
        check.assertLess(sparcml.torch.bytes_sent() - before, 10 * 4 * len(flat(model)) / 20)

        saved = through_a_file({"model": model.state_dict(), "optimizer": optimizer.state_dict()})
        resumed = model_with_table()
        again = SparseLoCo(torch.optim.SGD(resumed.parameters(), 0.5), inner_steps=4)
        resumed.load_state_dict(saved["model"])
        again.load_state_dict(saved["optimizer"])
        for each, its_optimizer in ((model, optimizer), (resumed, again)):
            train(each, its_optimizer, range(42, 50))
            its_optimizer.synchronize()
        check.assertTrue(torch.equal(flat(model), flat(resumed)))
        same_on_all_ranks(flat(model))
        check.assertLess(loss_of(model, 0).item(), first_loss / 2)

    @on_shared_ranks(1)
    def test_the_stored_samples_of_format_1_open_whole(self, rank):
        stored = torch.load(SAMPLE)
        (state := TopKState(k=1)).load_state_dict(stored["top_k"])
        model = nn.Linear(4, 1, bias=False)
        wrapped = with_hook(model, state)
        wrapped(torch.zeros(4)).backward()
        check.assertEqual([[0, 0, 3, 0]], model.weight.grad.tolist())

        optimizer = DiLoCo(torch.optim.SGD(model.parameters(), 1), inner_steps=1)
        optimizer.load_state_dict(stored["diloco"])
        check.assertTrue(torch.equal(stored["diloco"]["outer"], optimizer.state_dict()["outer"]))
