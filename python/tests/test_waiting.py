"""Forming a group, PyTorch's timeout, and ranks that wait for each other."""

import os
import resource
import time
import unittest
from datetime import timedelta

import ranks
import torch
import torch.distributed as dist
from ranks import check, init

import sparcml.torch

SHORT = timedelta(seconds=1)


class Starting(unittest.TestCase):
    def test_a_group_that_does_not_fill_raises_at_pytorchs_timeout(self):
        def body(rank, folder):
            expected = ["for want of rank 2", "did not form"][rank]
            check.assertRaisesRegex(dist.DistStoreError, expected, init, rank, 3, folder, timeout=timedelta(seconds=3))
            os.environ["SPARCML_SEED_NODES"] = f"127.0.0.1:{ranks.free_port()}"
            with check.assertRaisesRegex(dist.DistBackendError, "did not form within"):
                dist.init_process_group("sparcml", store=dist.HashStore(), timeout=SHORT, world_size=3, rank=rank)

        ranks.run_alone(2, body)

    def test_a_store_may_hold_any_part_of_an_earlier_attempt(self):
        def body(rank, folder):
            store = dist.FileStore(str(folder / "store"))
            # As under torchrun's restarts: each rank has made an attempt that the other never took part in.
            if rank == 1:
                store.wait(["rank 0 gave up"])
            check.assertRaises(dist.DistStoreError, dist.init_process_group, "sparcml", None, SHORT / 5, 2, rank, store)
            dist.distributed_c10d._world.group_count = 0
            store.set(f"rank {rank} gave up", "")
            store.wait(["rank 1 gave up"])
            dist.init_process_group("sparcml", store=store, world_size=2, rank=rank)
            dist.all_reduce(total := torch.ones(1))
            check.assertEqual(2, total.item())
            dist.destroy_process_group()

        ranks.run_alone(2, body)

    def test_groups_form_in_a_world_of_gloo_whatever_the_launchers_variables_say(self):
        def body(rank, folder):
            os.environ.update(MASTER_ADDR="elsewhere.invalid", SLURM_JOB_ID=f"{rank}", PMI_RANK=f"{rank}", PMI_SIZE="3")
            os.environ["SPARCML_SEED_NODES"] = "elsewhere.invalid:7400"
            init(rank, 3, folder, "gloo")
            groups = [dist.new_group(members, backend="sparcml") for members in ([0], [1, 2])]
            dist.all_reduce(total := torch.tensor(1 + rank), group=groups[min(rank, 1)])
            check.assertEqual([1, 5, 5][rank], total.item())
            dist.destroy_process_group()

        ranks.run_alone(3, body)

    def test_it_runs_under_a_limit_on_address_space_or_says_that_it_is_too_low(self):
        def body(rank, folder):
            with open("/proc/self/statm") as sizes:
                used_bytes = int(sizes.read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used_bytes + (300 << 20), resource.RLIM_INFINITY))
            check.assertRaisesRegex(RuntimeError, "ulimit -v", dist.init_process_group, "sparcml", None, None, 1, 0, dist.HashStore())
            dist.distributed_c10d._world.group_count = 0
            resource.setrlimit(resource.RLIMIT_AS, (used_bytes + (1100 << 20), resource.RLIM_INFINITY))
            init(rank, 3, folder)
            dist.all_reduce(values := torch.ones(1 << 24))
            check.assertEqual(3, values[-1])
            dist.destroy_process_group()

        ranks.run_alone(3, body)


class Waiting(unittest.TestCase):
    def test_outer_steps_hooks_and_receives_keep_to_the_timeout_that_the_group_has_now(self):
        def body(rank):
            gloo = dist.new_group(backend="gloo")
            model = torch.nn.Linear(2, 1)
            wrapped = torch.nn.parallel.DistributedDataParallel(model)
            wrapped.register_comm_hook(sparcml.torch.TopKState(1), sparcml.torch.top_k_hook)
            methods = (sparcml.torch.DiLoCo, sparcml.torch.SparseLoCo)
            optimizers = [method(torch.optim.SGD(model.parameters(), 1), 2) for method in methods]
            for optimizer in optimizers:
                optimizer.step()
            dist.barrier(gloo)
            dist.set_timeout(SHORT)
            waits = [*(optimizer.step for optimizer in optimizers), wrapped(torch.ones(2)).backward, lambda: dist.recv(torch.ones(1))]
            for wait in waits if rank == 0 else []:
                check.assertRaisesRegex(RuntimeError, "waited 1 s", wait)
            if rank == 0:
                dist.set_timeout(60 * SHORT)
                check.assertRaisesRegex(RuntimeError, "after 0.1 s", dist.group.WORLD.allreduce(torch.ones(1), timeout=SHORT / 10).wait)
            dist.barrier(gloo)

        ranks.run(2, body)

    def test_a_deadlock_fails_only_ranks_that_are_blocked_and_others_get_a_warning(self):
        def body(rank, folder):
            os.environ["SPARCML_DEADLOCK_TIMEOUT"] = "500ms"
            init(rank, 2, folder)
            groups = [dist.new_group(), dist.new_group()]
            with ranks.standard_error() as written:
                early = dist.all_reduce(torch.ones(1), group=groups[rank], async_op=True)
                while "rank 0 in call 1 of the sub-group '1', AllReduceInPlace, without rank 1" not in written():
                    time.sleep(0.05)
            (folder / f"{rank} was warned").touch()
            while not (folder / f"{1 - rank} was warned").exists():
                time.sleep(0.05)
            dist.all_reduce(torch.ones(1), group=groups[1 - rank])
            early.wait()

            with check.assertRaisesRegex(dist.DistBackendError, "rank 0 in a receive from rank 1 with tag 0; rank 1 in call 1, Barrier"):
                dist.barrier() if rank else dist.recv(torch.ones(1), 1)
            dist.destroy_process_group()

        ranks.run_alone(2, body)
