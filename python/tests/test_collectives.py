"""Each collective runs on SparCML and on Gloo with the same inputs."""

import functools
import itertools
import unittest
from collections.abc import Callable, Iterator

import ranks
import torch
import torch.distributed as dist
from ranks import check
from shared_ranks import on_shared_ranks
from torch import Tensor
from torch.distributed import ReduceOp

import sparcml.torch

FLOATS = [torch.float32, torch.float64, torch.float16, torch.bfloat16]
INTEGERS = [torch.int64, torch.int32, torch.int8, torch.uint8]


def inputs() -> Iterator[Callable[[], Tensor]]:
    """Small whole numbers, so that every type holds their sums and products exactly."""
    for dtype in FLOATS + INTEGERS:
        yield lambda dtype=dtype: torch.randint(0, 3, (6, 5)).to(dtype)
    yield lambda: torch.randint(0, 3, (5, 6)).float().t()
    yield lambda: torch.randint(0, 3, (6, 10)).float()[:, ::2]
    yield lambda: torch.randint(0, 3, (100_000,)).float()
    yield lambda: torch.empty(0, 5)


def all_reduce(make, group, op=ReduceOp.SUM):
    dist.all_reduce(tensor := make(), op, group)
    return tensor


def reduce(make, group):
    dist.reduce(tensor := make(), dist.get_world_size() - 1, group=group)
    return tensor if dist.get_rank() == dist.get_world_size() - 1 else None


def broadcast(make, group):
    dist.broadcast(tensor := make(), dist.get_world_size() - 1, group, async_op=True).get_future().wait()
    return tensor


def one_for_each_rank(make):
    return [make() for _ in range(dist.get_world_size())]


def all_gather(make, group):
    dist.all_gather(outputs := one_for_each_rank(make), make(), group)
    return outputs


def all_gather_single(make, group):
    dist.all_gather_single(output := torch.cat(one_for_each_rank(make)), make(), group)
    return output


def reduce_scatter(make, group):
    dist.reduce_scatter(output := make(), one_for_each_rank(make), group=group)
    return output


def reduce_scatter_single(make, group):
    dist.reduce_scatter_single(output := make(), torch.cat(one_for_each_rank(make)), group=group)
    return output


def all_to_all_single(make, group):
    dist.all_to_all_single(output := torch.cat(one_for_each_rank(make)), torch.cat(one_for_each_rank(make)), group=group)
    return output


def gather_and_scatter(make, group):
    blocks = one_for_each_rank(make)
    dist.gather(make(), blocks if dist.get_rank() == 0 else None, 0, group)
    dist.scatter(output := make(), blocks[::-1] if dist.get_rank() == 0 else None, 0, group)
    return output


def uneven_all_to_all(group):
    rank, size = dist.get_rank(), dist.get_world_size()
    sent = list(range(size))
    dist.all_to_all_single(output := torch.empty(rank * size), torch.rand(sum(sent)), [rank] * size, sent, group)
    return output


def objects(group):
    dist.all_gather_object(gathered := [None] * dist.get_world_size(), [dist.get_rank()] * dist.get_rank(), group)
    dist.broadcast_object_list(told := [dist.get_rank(), gathered], 0, group)
    return told


def one_tensor_twice(group):
    dist.all_reduce_coalesced([tensor := torch.randint(9, (100_000,)), tensor, tensor[:5]], group=group)
    return tensor


def two_tensors_of_each_process(group):
    group = group or dist.group.WORLD
    options = dist.AllreduceOptions()
    options.reduceOp = ReduceOp.MAX
    group.allreduce(reduced := list(torch.rand(2, 3)), options).wait()
    group.broadcast(told := list(torch.rand(2, 3))).wait()
    group.allgather(gathered := [list(torch.rand(2 * group.size(), 3)) for _ in range(2)], list(torch.rand(2, 3))).wait()
    return reduced, told, gathered


def sparse(shape, sparse_dim, count, dtype, group):
    indices = torch.stack([torch.randint(side, (count * dist.get_rank(),)) for side in shape[:sparse_dim]])
    values = torch.randint(1, 4, (indices.shape[1], *shape[sparse_dim:])).to(dtype)
    dist.all_reduce(tensor := torch.sparse_coo_tensor(indices, values, shape, check_invariants=True), group=group)
    return tensor.coalesce().indices(), tensor.coalesce().values()


def compare_with_gloo(rank: int) -> None:
    gloo = dist.new_group(backend="gloo")
    seeds = itertools.count(1000 * rank)

    def compare(ours, theirs=None):
        torch.manual_seed(seed := next(seeds))
        found = ours(group=None)
        torch.manual_seed(seed)
        torch.testing.assert_close(found, (theirs or ours)(group=gloo), rtol=0, atol=0, check_stride=False, msg=lambda m: f"{ours}: {m}")

    calls = [all_reduce, reduce, broadcast, all_gather, all_gather_single, reduce_scatter, reduce_scatter_single]
    for call, make in itertools.product([*calls, all_to_all_single, gather_and_scatter], inputs()):
        # Gloo misreads some tensors that are not contiguous, so it gets their values in a plain one.
        compare(functools.partial(call, make), functools.partial(call, lambda make=make: make().contiguous()))
    for op, make in itertools.product([ReduceOp.PRODUCT, ReduceOp.MIN, ReduceOp.MAX], list(inputs())[:8]):
        compare(functools.partial(all_reduce, make, op=op))
    for op, dtype in itertools.product([ReduceOp.BAND, ReduceOp.BOR, ReduceOp.BXOR], INTEGERS):
        compare(functools.partial(all_reduce, lambda dtype=dtype: torch.randint(-100, 100, (9,)).to(dtype), op=op))
    compare(functools.partial(all_reduce, lambda: torch.rand(20) < 0.3))
    compare(functools.partial(all_reduce, lambda: torch.complex(torch.ones(3), torch.arange(3.0))))
    compare(uneven_all_to_all)
    compare(objects)
    compare(one_tensor_twice)
    compare(two_tensors_of_each_process)
    tables = [((1000,), 1, 30), ((500, 8), 1, 40), ((4, 3), 1, 9), ((30, 40), 2, 50), ((9, 8, 2, 3), 2, 7), ((1 << 26, 100), 1, 20)]
    for table, dtype in itertools.product(tables, [torch.float32, torch.float64, torch.bfloat16, torch.int64]):
        compare(functools.partial(sparse, *table, dtype))

    dist.all_reduce(mean := torch.tensor([2.0 * rank]), ReduceOp.AVG)
    check.assertEqual(dist.get_world_size() - 1, mean.item())


class Collectives(unittest.TestCase):
    @on_shared_ranks(1, 2, 3, 5)
    def test_each_collective_equals_gloos(self, rank):
        compare_with_gloo(rank)

    @on_shared_ranks(3)
    def test_sub_groups_sum_apart_from_each_other_and_outlive_each_other(self, rank):
        evens, ends = dist.new_group([0, 2]), dist.new_group([0, 1])
        for group, members, total in ((evens, (0, 2), 101), (ends, (0, 1), 11)):
            if rank in members:
                dist.all_reduce(value := torch.tensor(10**rank), group=group)
                check.assertEqual(total, value.item())
                dist.destroy_process_group(group)
        dist.barrier()

    @on_shared_ranks(2)
    def test_work_is_asynchronous_and_arrives_without_a_wait(self, rank):
        gloo = dist.new_group(backend="gloo")
        strided = torch.ones(4, 2)[:, 0]
        if rank == 0:
            work = dist.all_reduce(strided, async_op=True)
            check.assertFalse(work.is_completed())
            del work
        dist.barrier(gloo)
        if rank == 1:
            dist.all_reduce(strided)
        dist.barrier()
        check.assertEqual([2] * 4, strided.tolist())

    @on_shared_ranks(2)
    def test_a_sparse_sum_sends_its_rows_and_not_its_table(self, rank):
        table = torch.sparse_coo_tensor([[7, 999_000 + rank]], torch.ones(2, 16), (1_000_000, 16), check_invariants=True)
        before = sparcml.torch.bytes_sent()
        dist.all_reduce(table)
        check.assertLess(sparcml.torch.bytes_sent() - before, 1000)
        check.assertEqual([[7, 999_000, 999_001]], table.indices().tolist())

    @on_shared_ranks(2)
    def test_rows_keep_their_zeros_their_repeats_and_their_shape(self, rank):
        def summed(rows, values, shape):
            dist.all_reduce(table := torch.sparse_coo_tensor([rows], values, shape, check_invariants=True))
            return table.indices()[0].tolist(), table.values().tolist()

        check.assertEqual(([0], [[2000, 2000]]), summed([0] * 1000, torch.ones(1000, 2, dtype=torch.bfloat16), (50, 2)))
        check.assertEqual(([0, 1, 2], [2, 0, 0]), summed([2, 1, 0], [1.0 - 2 * rank, 0, 1], (4,)))
        check.assertEqual(([3, 2**33, 2**33 + 1], [2, 1, 1]), summed([2**33 + rank, 3], [1.0, 1], (2**34,)))
        check.assertEqual(([], []), summed([], torch.ones(0, 2), (0, 2)))
        shape = (6, 2) if rank else (4, 3)
        check.assertRaisesRegex(dist.DistBackendError, "4 rows of 3.*6 rows of 2", summed, [1], torch.ones(1, shape[1]), shape)

    def test_sparse_calls_in_a_backward_pass_keep_their_order_however_each_rank_waits(self):
        """It has ranks of its own, since after a wait for a future they hold no calls back for a while."""

        def body(rank):
            tables = [torch.sparse_coo_tensor([[rank]], [1.0], (2 + number,), check_invariants=True) for number in range(12)]
            dense = torch.ones(1)
            works = []

            def hook(_):
                for number, table in enumerate(tables):
                    works.append(dist.all_reduce(table, async_op=True))
                    # PyTorch's own wait, of which the back end hears nothing, and then the back end's.
                    if (rank, number) == (0, 1):
                        works[-1].get_future().wait()
                    if (rank, number) == (1, 3):
                        works[-1].wait()
                    if number == 10:
                        dist.all_reduce(dense)

            leaf = torch.ones(1, requires_grad=True)
            leaf.register_hook(hook)
            leaf.sum().backward()
            dist.barrier()
            check.assertEqual([[[0, 1]]] * 12, [table.indices().tolist() for table in tables])
            check.assertEqual(2, dense.item())

        ranks.run(2, body)

    @on_shared_ranks(2)
    def test_a_sparse_call_that_is_refused_in_a_backward_pass_fails_only_its_own_work(self, _):
        weights = torch.sparse_coo_tensor([[1]], [1.0], (2,), check_invariants=True)
        too_long = torch.sparse_coo_tensor(torch.zeros(1, 0), torch.ones(0, 1 << 20), (1 << 30, 1 << 20), check_invariants=True)
        works = []
        leaf = torch.ones(1, requires_grad=True)
        leaf.register_hook(lambda _: works.extend(dist.all_reduce(t, dist.ReduceOp.AVG, async_op=True) for t in (weights, too_long)))
        leaf.sum().backward()
        check.assertRaisesRegex(ValueError, "rows", works[1].wait)
        works[0].wait()
        check.assertEqual([0, 1], weights.to_dense().tolist())

    @on_shared_ranks(2)
    def test_what_is_not_offered_or_not_agreed_on_raises_an_error_that_names_it(self, rank):
        one = torch.ones(1)
        check.assertRaisesRegex(NotImplementedError, "one tensor from each process", dist.group.WORLD.reduce, [one, one])
        check.assertRaisesRegex(NotImplementedError, "float8", dist.all_reduce, one.to(torch.float8_e5m2))
        check.assertRaisesRegex(NotImplementedError, "sparse_coo", dist.broadcast, one.to_sparse(), 0)
        check.assertRaisesRegex(ValueError, "And is not defined on Single", dist.all_reduce, one, ReduceOp.BAND)
        check.assertRaisesRegex(ValueError, "sum or the mean, not Max", dist.all_reduce, one.to_sparse(), ReduceOp.MAX)
        check.assertRaisesRegex(ValueError, "do not make 3", dist.all_gather_single, torch.ones(3), one)
        outside = torch.sparse_coo_tensor([[5]], [1.0], (5,), check_invariants=False)
        check.assertRaisesRegex(ValueError, "Row 5 lies outside", dist.all_reduce, outside)
        check.assertRaisesRegex(dist.DistBackendError, "dimension 1.*dimension 2", dist.all_reduce, torch.ones(1 + rank))
        dist.all_reduce(one)
        check.assertEqual(2, one.item())
