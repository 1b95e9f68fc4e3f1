"""What PyTorch expects of a back end beyond its collectives, both in a group of our own and in one that is shared with Gloo."""

import copy
import gc
import os
import signal
import tempfile
import threading
import time
import unittest
import weakref
from datetime import timedelta

import ranks
import torch
import torch.distributed as dist
import torch.distributed.checkpoint as checkpoint
from ranks import check
from torch import nn
from torch.distributed import _functional_collectives as functional
from torch.distributed.checkpoint.state_dict import StateDictOptions, set_model_state_dict
from torch.nn.parallel import DistributedDataParallel

import sparcml.torch
from sparcml._runtime import function
from sparcml.torch._handles import configured_seed_port

SHARED = "cpu:sparcml,cuda:gloo"


def check_sends(rank: int) -> None:
    after, before = (rank + 1) % 3, (rank - 1) % 3
    arrived = torch.zeros(3, 2)[:, 0]
    batch = [dist.P2POp(dist.isend, torch.full((3,), 1.0 * rank), after), dist.P2POp(dist.irecv, arrived, before)]
    works = dist.batch_isend_irecv(batch)
    while not all(work.is_completed() for work in works):
        time.sleep(0.001)
    check.assertEqual([before] * 3, arrived.tolist())

    # A receive that stays open holds up neither the collectives nor their futures.
    open_receive = dist.irecv(late := torch.zeros(1), before, tag=5)
    dist.all_reduce(torch.ones(1), async_op=True).get_future().wait()
    dist.barrier()
    dist.send(torch.ones(1), after, tag=5)
    open_receive.get_future().wait()
    check.assertEqual(1, late.item())

    ends = dist.new_group([0, 2])
    if rank == 0:
        sources = {dist.recv(value := torch.zeros(1, dtype=torch.int64), tag=9): value.item() for _ in range(2)}
        check.assertEqual({1: 10, 2: 20}, sources)
        check.assertEqual(2, dist.recv_object_list(objects := [None], 2, ends))
        check.assertEqual([{"stage": 2}], objects)
    else:
        dist.send(torch.tensor([10 * rank]), 0, tag=9)
    if rank == 2:
        dist.send_object_list([{"stage": 2}], 0, ends)


def check_monitored_barrier(rank: int) -> None:
    dist.monitored_barrier(timeout=timedelta(seconds=50))
    expected = ["Rank 2 failed to pass monitoredBarrier in 3000 ms", "Rank 1 successfully reached.*Rank 2 did not", "Rank 2 did not come"]
    if rank == 2:
        dist.recv(torch.zeros(1), 0)
    check.assertRaisesRegex(RuntimeError, expected[rank], dist.monitored_barrier, timeout=timedelta(seconds=3))
    if rank == 0:
        dist.send(torch.zeros(1), 2)
    dist.monitored_barrier(timeout=timedelta(seconds=50))


def check_other_calls(rank: int) -> None:
    for dtype in (torch.int64, torch.int32, torch.int8, torch.uint8):
        dist.all_reduce(counts := torch.tensor([100 + rank, rank // 2], dtype=dtype), dist.ReduceOp.AVG)
        check.assertEqual([101, 0], counts.tolist())
    dist.reduce_scatter(share := torch.zeros(rank, 2), [torch.full((rows, 2), 1.0 + rank + rows) for rows in range(3)])
    check.assertEqual([[6 + 3 * rank] * 2] * rank, share.tolist())

    wrapper = functional.all_reduce(torch.ones(2), "sum", dist.group.WORLD)
    dist.all_reduce(wrapper)
    check.assertEqual([9, 9], (wrapper + 0).tolist())
    short_form = dist.group.WORLD.allreduce(torch.ones(1), op=dist.ReduceOp.SUM)
    check.assertEqual([3], short_form.result()[0].tolist())

    if isinstance(world := dist.group.WORLD, sparcml.torch.ProcessGroup):
        world.allreduce(table := torch.eye(2), dist.AllreduceOptions()).wait()
        check.assertEqual([[3, 0], [0, 3]], table.tolist())

    with torch.profiler.profile() as profile:
        dist.broadcast(torch.ones(1), 0)
        dist.all_reduce(torch.ones(1), async_op=True).wait()
    check.assertLessEqual({"sparcml:broadcast", "sparcml:all_reduce"}, {event.name for event in profile.events()})


def check_ddp(rank: int) -> None:
    uneven = DistributedDataParallel(nn.Linear(1, 1, bias=False))
    with uneven.join(divide_by_initial_world_size=False):
        for step in range(1 + rank):
            uneven.zero_grad()
            uneven(torch.tensor([6.0 * rank])).backward()
            check.assertEqual([6, 9, 12][step], uneven.module.weight.grad.item())

    model = nn.Sequential(nn.BatchNorm1d(2), nn.Linear(2, 1))
    wrapped = DistributedDataParallel(model)
    wrapped.register_comm_hook(sparcml.torch.TopKState(512), sparcml.torch.top_k_hook)
    torch.compile(wrapped, backend="eager")(torch.rand(2 + rank, 2)).sum().backward()
    check.assertEqual(3, model[1].bias.grad.item())


def check_checkpoints(rank: int) -> None:
    model = nn.Linear(2, 1, bias=False)
    weights = {"weight": torch.full((1, 2), 7.0)} if rank == 0 else {}
    set_model_state_dict(model, weights, options=StateDictOptions(full_state_dict=True, broadcast_from_rank0=True))
    with tempfile.TemporaryDirectory() as own_folder:
        dist.broadcast_object_list(folders := [own_folder], 0)
        checkpoint.async_save(model.state_dict(), checkpoint_id=folders[0]).result()
        checkpoint.load(loaded := {"weight": torch.zeros(1, 2)}, checkpoint_id=folders[0])
        dist.barrier()
    check.assertEqual([[7, 7]], loaded["weight"].tolist())


class Backend(unittest.TestCase):
    def test_pytorchs_features_work(self):
        def body(rank):
            for each in (check_sends, check_monitored_barrier, check_other_calls, check_ddp, check_checkpoints):
                each(rank)

        for backend in ("sparcml", SHARED):
            with self.subTest(backend=backend):
                ranks.run(3, body, backend=backend)

    def test_a_shared_group_keeps_the_other_back_end_until_it_regroups(self):
        def body(rank):
            names = [dist.group.WORLD._get_backend(torch.device(device)).name() for device in ("cpu", "cuda")]
            check.assertEqual(["sparcml", "gloo"], names)
            dist.barrier()
            if rank == 1:
                os.kill(os.getpid(), signal.SIGKILL)
            check.assertRaises(sparcml.torch.RankLostError, dist.all_reduce, torch.ones(1))
            sparcml.torch.regroup()
            check.assertIsInstance(dist.group.WORLD, sparcml.torch.ProcessGroup)
            wrapped = DistributedDataParallel(nn.Linear(1, 1))
            wrapped(torch.tensor([1.0 * rank])).backward()
            check.assertEqual((2, 1), (dist.get_world_size(), wrapped.module.weight.grad.item()))

        ranks.run(3, body, statuses=[0, -signal.SIGKILL, 0], backend=SHARED)

    def test_a_destroyed_group_is_freed_with_its_thread(self):
        def body(_):
            threads = threading.active_count()
            for backend in ("sparcml", SHARED):
                dist.all_reduce(torch.ones(1), group=(group := dist.new_group(backend=backend)), async_op=True).wait()
                freed = weakref.ref(group._get_backend(torch.device("cpu")))
                dist.destroy_process_group(group)
                del group
                gc.collect()
                check.assertEqual((None, threads), (freed(), threading.active_count()))

        ranks.run(1, body)

    def test_the_seed_takes_its_port_from_the_runtimes_settings_whatever_the_launcher(self):
        def body(*_):
            os.environ.update(RANK="0", WORLD_SIZE="2", LOCAL_WORLD_SIZE="2", MASTER_ADDR="127.0.0.1", MASTER_PORT="29500")
            for variables, port in [
                ({}, None),
                ({"SPARCML_PORT_RANGE": "7400-7499"}, 7400),
                ({"SPARCML_PORT_RANGE": "7400-7499", "SPARCML_PORT": "7450"}, 7450),
                ({"SPARCML_PORT": "tcp://10.0.0.1:7400"}, None),
            ]:
                check.assertEqual(port, configured_seed_port(variables))

        ranks.run_alone(1, body)

    def test_an_all_gather_takes_blocks_of_different_lengths(self):
        def body(rank):
            dist.all_gather(blocks := [torch.zeros(1), torch.zeros(2)], torch.full((1 + rank,), 1.0 + rank))
            check.assertEqual([[1], [2, 2]], [block.tolist() for block in blocks])

        ranks.run(2, body)

    def test_no_argument_crashes_the_process(self):
        def body(_):
            freed = torch.ones(1000)
            strided = freed[::2]
            freed.untyped_storage().resize_(8)
            short = torch.sparse_coo_tensor([[0, 1]], torch.ones(2, 2), (4, 2), check_invariants=False)
            short._indices().untyped_storage().resize_(8)
            meta = torch.ones(4, device="meta")
            nested = torch.nested.nested_tensor([torch.ones(1), torch.ones(2)])
            for tensor in (freed, strided, short, meta, nested, torch._efficientzerotensor(4)):
                check.assertRaises((ValueError, RuntimeError), dist.all_reduce, tensor)
            check.assertRaisesRegex(ValueError, "root is -1", dist.group.WORLD.broadcast, torch.ones(1), -1)
            check.assertRaisesRegex(ValueError, "other than this one", dist.isend(torch.ones(1), 0).wait)

            native = dist.group.WORLD.backend.native
            check.assertRaisesRegex(TypeError, "cannot be copied", copy.deepcopy, native)
            stale = native.start("Report").handle
            for handle in (0, stale, 2**40):
                function("Free")(handle)
                check.assertEqual((2, -1, -1), (function("Wait")(handle, 0), function("CountRows")(handle), function("CountStep")(handle)))
            check.assertRaisesRegex(ValueError, "no live handle of the kind", native.start("CheckpointFeedback").wait)
            check.assertRaisesRegex(ValueError, "has no address", native.start("AllReduce", 0, 4, 0, 0).wait)
            dist.barrier()

        ranks.run(1, body)
