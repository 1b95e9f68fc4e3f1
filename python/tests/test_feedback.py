"""The top-k hook loses no gradient, whatever DDP and the loop do."""

import contextlib
import copy
import io
import pickle
import random
import unittest
from dataclasses import dataclass

import torch
import torch.distributed as dist
from ranks import check, flat
from shared_ranks import on_shared_ranks
from torch import Tensor, nn
from torch.amp import GradScaler
from torch.nn.parallel import DistributedDataParallel

from sparcml.torch import TopKState, top_k_hook

STEPS = 7

# All differ, so a residual's shape tells its parameter. Two are long enough to be rounded.
SHAPES = [(3,), (700,), (0,), (4, 5, 3, 2), (5000,), (70, 90), (512,)]
TABLE_SHAPE = (9, 2)


class Products(nn.Module):
    """The gradient of each parameter is the factor that it is given, and one that is given none is unused."""

    def __init__(self):
        super().__init__()
        self.weights = nn.ParameterList(torch.zeros(shape) for shape in SHAPES)
        self.table = nn.Embedding.from_pretrained(torch.zeros(TABLE_SHAPE), freeze=False, sparse=True)
        self.to(memory_format=torch.channels_last)

    def forward(self, factors: dict[int, Tensor], table_factor: Tensor) -> Tensor:
        rows = self.table(torch.arange(len(table_factor)))
        return (rows * table_factor).sum() + sum((self.weights[number] * factor).sum() for number, factor in factors.items())


@dataclass
class Draw:
    """All ranks draw the same."""

    seed: int
    k: int
    bits: int | None
    ddp: dict
    passes: int
    syncs_each_pass: bool
    sets_to_none: bool
    growth_interval: int | None
    overflows: dict[int, tuple[int, int, bool]]
    resumes_at: int

    @staticmethod
    def of(seed: int) -> "Draw":
        draw = random.Random(seed)
        passes = draw.randint(1, 3)
        graph = draw.choice(["fixed", "unused", "unused", "static"])
        growth_interval = draw.choice([None, 1, 2, 100])
        ddp = {
            "find_unused_parameters": graph == "unused",
            "static_graph": graph == "static",
            "gradient_as_bucket_view": draw.random() < 0.5,
            "bucket_cap_mb": draw.choice([0.001, 0.02, 25]),
        }
        # By step: the rank and the pass that overflow, and whether in the sparse gradient.
        skipped = draw.sample(range(STEPS), 0 if growth_interval is None else draw.randint(0, 3))
        overflows = {step: (draw.randrange(dist.get_world_size()), draw.randrange(passes), draw.random() < 0.3) for step in skipped}
        # PyTorch's static graph does not take `no_sync` in its first pass.
        syncs_each_pass = graph == "static" or draw.random() < 0.5
        k, bits = draw.choice([1, 16, 200]), draw.choice([None, 2, 4])
        return Draw(
            seed, k, bits, ddp, passes, syncs_each_pass, draw.random() < 0.5, growth_interval, overflows, draw.randint(1, STEPS - 1)
        )

    def inputs(self, step: int, pass_: int) -> tuple[dict[int, Tensor], Tensor]:
        rank = dist.get_rank()
        generator = torch.Generator().manual_seed(hash((self.seed, step, pass_, rank)) % 2**31)
        factors = {number: torch.randn(shape, generator=generator) for number, shape in enumerate(SHAPES)}
        if self.ddp["find_unused_parameters"]:
            everywhere, here = random.Random(f"{self.seed} {step}"), random.Random(f"{self.seed} {step} {pass_} {rank}")
            unused = [*everywhere.sample(range(1, len(SHAPES)), 3), here.randrange(1, len(SHAPES))]
            factors = {number: factor for number, factor in factors.items() if number not in unused}
        table_factor = torch.randn(TABLE_SHAPE, generator=generator)
        if self.overflows.get(step, (None, None))[:2] == (rank, pass_):
            (table_factor if self.overflows[step][2] else factors[0])[1] = torch.inf
        return factors, table_factor


def train(draw: Draw, model: Products, steps: range, saved: dict | None = None) -> dict:
    """With a rate of 1, the parameters are minus all that was applied."""
    scaler = GradScaler("cpu", init_scale=8, growth_interval=draw.growth_interval or 1, enabled=draw.growth_interval is not None)
    state = TopKState(draw.k, draw.bits, scaler=scaler)
    if saved:
        scaler.load_state_dict(saved["scaler"])
        state.load_state_dict(saved["hook"])
    wrapped = DistributedDataParallel(model, **draw.ddp)
    wrapped.register_comm_hook(state, top_k_hook)
    optimizer = torch.optim.SGD(model.parameters(), 1)
    for step in steps:
        optimizer.zero_grad(draw.sets_to_none)
        for pass_ in range(draw.passes):
            with contextlib.nullcontext() if draw.syncs_each_pass or pass_ == draw.passes - 1 else wrapped.no_sync():
                scaler.scale(wrapped(*draw.inputs(step, pass_))).backward()
        scaler.step(optimizer)
        scaler.update()
    return {"scaler": scaler.state_dict(), "hook": state.state_dict()}


def check_draw(draw: Draw) -> None:
    unbroken, resumed = Products(), Products()
    residuals = train(draw, unbroken, range(STEPS))["hook"]["residuals"]
    stopped = copy.deepcopy(resumed)
    saved = train(draw, stopped, range(draw.resumes_at))
    resumed.load_state_dict(stopped.state_dict())
    train(draw, resumed, range(draw.resumes_at, STEPS), saved)
    check.assertTrue(torch.equal(flat(unbroken), flat(resumed)), f"The resumed run differs: {draw}")

    applied_inputs = [draw.inputs(step, pass_) for step in range(STEPS) if step not in draw.overflows for pass_ in range(draw.passes)]
    held = {residual.shape: residual for residual in residuals.values()}
    for number, weight in enumerate(unbroken.weights):
        # A residual has its values in the order of the parameter's memory.
        unsent = held[weight.shape].as_strided(weight.shape, weight.stride())
        due = sum(factors.get(number, 0) for factors, _ in applied_inputs) - unsent
        dist.all_reduce(due, dist.ReduceOp.AVG)
        torch.testing.assert_close(-weight.detach(), due, rtol=0, atol=1e-4, msg=lambda text: f"{text}\n{draw}")


def hooked(model: nn.Module, state: TopKState, **options) -> DistributedDataParallel:
    wrapped = DistributedDataParallel(model, **options)
    wrapped.register_comm_hook(state, top_k_hook)
    return wrapped


class Feedback(unittest.TestCase):
    @on_shared_ranks(2, 3)
    def test_what_was_applied_plus_what_is_held_is_every_gradient_and_a_resumed_run_has_the_same_bits(self, _):
        for seed in range(12) if dist.get_world_size() == 2 else range(12, 24):
            check_draw(Draw.of(seed))

    @on_shared_ranks(2)
    def test_an_unused_parameter_gets_no_gradient_and_a_copy_has_residuals_of_its_own(self, _):
        model = Products()
        wrapped = hooked(model, state := TopKState(1, None, GradScaler("cpu", enabled=False)), find_unused_parameters=True)
        wrapped({1: torch.ones(700)}, torch.ones(TABLE_SHAPE)).backward()
        model.zero_grad()
        wrapped({0: torch.ones(3)}, torch.ones(TABLE_SHAPE)).backward()
        check.assertIsNone(model.weights[1].grad)

        before = state.state_dict()
        torch.save(state, file := io.BytesIO())
        twins = [
            copy.copy(state),
            copy.deepcopy(wrapped)._comm_hooks[0][1],
            torch.load(io.BytesIO(file.getvalue()), weights_only=False),
        ]
        wrapped({1: torch.ones(700)}, torch.ones(TABLE_SHAPE)).backward()
        check.assertNotEqual(before["steps"], state.state_dict()["steps"])
        for twin in twins:
            torch.testing.assert_close(twin.state_dict(), before, rtol=0, atol=0)
            other = hooked(Products(), twin, find_unused_parameters=True)
            other({1: torch.zeros(700)}, torch.ones(TABLE_SHAPE)).backward()
            check.assertEqual(2, other.module.weights[1].grad.sum())

        of_sub_group = pickle.dumps(TopKState(1, process_group=(group := dist.new_group())))
        check.assertIs(group, pickle.loads(of_sub_group).process_group)
        dist.destroy_process_group(group)
        check.assertRaisesRegex(ValueError, "saved with the process group", pickle.loads, of_sub_group)
