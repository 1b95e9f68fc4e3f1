"""`Elastic` under DDP, against one process that trains on the whole of each batch."""

import copy
import shutil
import unittest
from pathlib import Path

import torch
import torch.distributed as dist
from nodes import KILLED, Nodes, die, hold_for_newcomer
from ranks import check, flat, same_on_all_ranks
from torch import nn

import sparcml.torch
from sparcml.torch import Elastic, TopKState

# It is split evenly by any number of ranks up to four.
JOINT_BATCH = 12
STEPS = 30


class Model(nn.Module):
    def __init__(self, hidden: int = 6) -> None:
        super().__init__()
        self.table = nn.Embedding(50, 4, sparse=True)
        self.frozen = nn.Linear(4, 4).requires_grad_(False)
        self.hidden = nn.Linear(4, hidden)
        self.transposed = nn.Parameter(torch.rand(1, hidden).expand(2, hidden).clone().T)
        self.register_buffer("offset", torch.rand(2))

    def forward(self, ids: torch.Tensor) -> torch.Tensor:
        return (self.hidden(self.frozen(self.table(ids))).tanh() @ self.transposed - self.offset).square().mean()


class Diary:
    """The steps that have been begun and ended, as a state of the user's own."""

    def __init__(self) -> None:
        self.entries: list[int] = []

    def state_dict(self) -> dict[str, list[int]]:
        return {"entries": self.entries}

    def load_state_dict(self, state: dict[str, list[int]]) -> None:
        self.entries = state["entries"]


class Training:
    def __init__(self, seed: int, hidden: int = 6) -> None:
        torch.manual_seed(seed)
        self.model = Model(hidden)
        self.optimizer = torch.optim.SGD(self.model.parameters(), 0.1, momentum=0.8)
        self.scheduler = torch.optim.lr_scheduler.ExponentialLR(self.optimizer, 0.95)
        self.diary = Diary()

    def step(self, module: nn.Module, step: int, rank: int, size: int) -> None:
        self.diary.entries.append(step)
        self.optimizer.zero_grad()
        ids = torch.randint(50, (JOINT_BATCH,), generator=torch.Generator().manual_seed(step))
        module(ids.chunk(size)[rank]).backward()
        self.optimizer.step()
        self.scheduler.step()

    def run(self, before=None, after=None, steps: int = STEPS, **options) -> None:
        def train_step(module: nn.Module, step: int) -> None:
            check.assertIs(self.model, module.module)
            if before is not None:
                before(step)
            self.step(module, step, dist.get_rank(), dist.get_world_size())
            if after is not None:
                after(step)

        Elastic(self.model, self.optimizer, self.scheduler, self.diary, **options).run(train_step, steps=steps)

    def check_against_one_process(self, steps: int = STEPS) -> None:
        alone = Training(seed=0)
        for step in range(steps):
            alone.step(alone.model, step, rank=0, size=1)
        check.assertEqual(list(range(steps)), self.diary.entries)
        check.assertAlmostEqual(alone.scheduler.get_last_lr()[0], self.optimizer.param_groups[0]["lr"])
        torch.testing.assert_close(flat(self.model), flat(alone.model))
        same_on_all_ranks(flat(self.model))


class UnderDdp(unittest.TestCase):
    def test_each_step_is_taken_once_through_the_loss_of_rank_0_and_a_newcomer(self):
        def body(node):
            def before(step):
                if node == 0 and step == 5:
                    die()
                if (node, step) == (1, 12):
                    hold_for_newcomer(nodes)
                sizes.add(dist.get_world_size())

            sizes = set()
            training = Training(seed=node)
            sparcml.torch.join()
            training.run(before)
            training.check_against_one_process()
            check.assertEqual({3} if node == 3 else {2, 3}, sizes)
            dist.all_reduce(total := torch.ones(1), group=dist.new_group())
            check.assertEqual(3, total)

        with Nodes() as nodes:
            nodes.found(3, body)
            nodes.wait_for("ready")
            nodes.add(body)
            nodes.end_with([KILLED, 0, 0, 0])

    def test_a_loss_after_the_optimizers_step_does_not_repeat_that_and_the_last_rank_goes_on_alone(self):
        def body(node):
            def log_the_loss(step):
                if (node, step) in ((0, 4), (1, 9)):
                    die()
                dist.all_reduce(torch.ones(1))

            training = Training(seed=node)
            sparcml.torch.join()
            training.run(after=log_the_loss)
            training.check_against_one_process()

        with Nodes() as nodes:
            nodes.found(3, body)
            nodes.end_with([KILLED, KILLED, 0])

    def test_a_newcomer_with_another_model_is_refused_and_the_job_goes_on(self):
        def founder(_):
            training = Training(seed=0)
            sparcml.torch.join()
            training.run(lambda step: step == 3 and hold_for_newcomer(nodes))
            training.check_against_one_process()

        def newcomer(_):
            training = Training(seed=0, hidden=7)
            sparcml.torch.join()
            with check.assertRaisesRegex(ValueError, r"Where it has 'transposed' \(float32 \[6, 2\]\), this model has 'transposed' \("):
                training.run()

        with Nodes() as nodes:
            nodes.found(1, founder)
            nodes.wait_for("ready")
            nodes.add(newcomer)
            nodes.end_with([0, 0])

    def test_a_job_that_is_killed_in_a_write_resumes_from_the_one_before_at_another_rank_count(self):
        class DiesInWrite(Diary):
            def state_dict(self):
                if len(self.entries) == 15 and list(nodes.folder.glob("*.partial")):
                    die()
                return super().state_dict()

        DiesInWrite.__name__ = Diary.__name__

        def first(_):
            training = Training(seed=0)
            training.diary = DiesInWrite()
            sparcml.torch.join()
            training.run(checkpoint=nodes.folder / "run.ckpt", checkpoint_steps=5)

        def second(node):
            training = Training(seed=node)
            sparcml.torch.join()
            training.run((taken := []).append, checkpoint=nodes.folder / "run.ckpt")
            check.assertEqual(list(range(10, STEPS)), taken)
            training.check_against_one_process()

        with Nodes() as nodes:
            nodes.found(1, first)
            nodes.end_with([KILLED])
            self.assertTrue(list(nodes.folder.glob("*.partial")))
            nodes.found(2, second)
            nodes.end_with([KILLED, 0, 0])
            self.assertEqual(["run.ckpt"], [path.name for path in nodes.folder.iterdir()])

    def test_with_the_top_k_hook_no_survivors_gradient_is_lost_or_counted_twice(self):
        def body(node):
            def train_step(module, step):
                if step < 6:
                    module.register_comm_hook(state, sparcml.torch.top_k_hook)
                optimizer.zero_grad()
                # A rank's gradient is zero where another's is not, so each one's share of the weights can be told.
                gradient = torch.zeros(3, 512)
                gradient[node] = torch.rand(512, generator=torch.Generator().manual_seed(step)) * dist.get_world_size()
                loss = module(gradient.flatten()).sum()
                if (node, step) == (0, 5):
                    die()
                if step == 5:
                    residuals.append(copy.deepcopy(state.state_dict()["residuals"][0]))
                loss.backward()
                optimizer.step()

            model = nn.Linear(3 * 512, 1, bias=False)
            nn.init.zeros_(model.weight)
            optimizer = torch.optim.SGD(model.parameters(), 1)
            state = TopKState(k=8)
            residuals = []
            sparcml.torch.join()
            Elastic(model, optimizer, state).run(train_step, steps=8)
            check.assertEqual(2, len(residuals))
            check.assertGreater(residuals[0].abs().sum(), 0)
            check.assertTrue(torch.equal(*residuals))

            # A residual is worth its mean over the ranks, of which there were three when the first part was left over.
            applied = -model.weight.detach().view(3, 512)[node]
            at_loss, at_end = residuals[0].view(3, 512)[node], state.state_dict()["residuals"][0].view(3, 512)[node]
            given = sum(torch.rand(512, generator=torch.Generator().manual_seed(step)) for step in range(8))
            torch.testing.assert_close(applied + at_loss / 3 + (at_end - at_loss) / 2, given)

        with Nodes() as nodes:
            nodes.found(3, body)
            nodes.end_with([KILLED, 0, 0])

    def test_one_rank_reads_the_stored_sample_runs_on_and_refuses_what_it_cannot_keep(self):
        def body(_):
            sparcml.torch.join()
            checkpoint = shutil.copy(Path(__file__).with_name("format-1.ckpt"), nodes.folder)
            training = Training(seed=5)
            training.run((taken := []).append, steps=8, checkpoint=checkpoint)
            check.assertEqual([6, 7], taken)
            training.check_against_one_process(steps=8)
            with check.assertRaisesRegex(ValueError, "format-1.ckpt does not fit this rank's 'model'. Where it has 'transposed'"):
                Training(seed=0, hidden=7).run(checkpoint=checkpoint)

            model, optimizer, diary = training.model, training.optimizer, Diary()
            job = Elastic(model, optimizer)
            check.assertRaises(ZeroDivisionError, job.run, lambda _, step: taken.append(1 // (2 - step)), 5)
            job.run(lambda _, step: taken.append(step), 4)
            check.assertEqual([6, 7, 0, 1, 2, 3], taken)

            diary.entries = [Path()]
            check.assertRaisesRegex(ValueError, "pathlib.*no plain data", Elastic, model, optimizer, diary)
            check.assertRaisesRegex(TypeError, "A int has no state_dict", Elastic, model, optimizer, 3)
            check.assertRaisesRegex(ValueError, "the model itself", Elastic, nn.parallel.DistributedDataParallel(model), optimizer)
            with check.assertRaisesRegex(ValueError, "its folder does not exist"):
                Elastic(model, optimizer, checkpoint=nodes.folder / "missing" / "run.ckpt").run(print, 1)
            check.assertRaisesRegex(ValueError, "a default process group already", sparcml.torch.join)

        with Nodes() as nodes:
            nodes.found(1, body)
            nodes.end_with([0])
