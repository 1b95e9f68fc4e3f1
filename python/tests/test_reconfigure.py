"""PyTorch's own way of changing a group's ranks."""

import unittest

import ranks
import torch
import torch.distributed as dist
from ranks import check


def check_place(rank: int, size: int) -> None:
    check.assertEqual((rank, size, list(range(size))), (dist.get_rank(), dist.get_world_size(), dist.get_process_group_ranks(None)))
    dist.all_gather_into_tensor(gathered := torch.empty(size), torch.tensor([float(rank)]))
    check.assertEqual(list(range(size)), gathered.tolist())


class Reconfigure(unittest.TestCase):
    def test_a_group_splits_merges_in_another_order_and_comes_back_from_an_abort(self):
        def body(node, folder):
            store = dist.FileStore(str(folder / "store"))
            dist.init_process_group("sparcml", store=store, rank=node, world_size=3, enable_reconfigure=True)
            check.assertTrue(dist._supports_reconfigure())
            check.assertRaisesRegex(RuntimeError, "until it has been reconfigured", dist.barrier)
            store.set(f"handle {node}", dist._get_reconfigure_handle())
            handles = [store.get(f"handle {each}").decode() for each in range(3)]

            dist._reconfigure(*(1, set(handles[1:])) if node else (2, handles[:1])).wait()
            check_place(*(node - 1, 2) if node else (0, 1))
            check.assertRaisesRegex(ValueError, "include this rank's own", dist._reconfigure, 3, [handles[node - 1]])
            dist.group.WORLD.abort()
            dist._reconfigure(4, handles[::-1]).wait()
            check_place(2 - node, 3)
            check.assertRaisesRegex(RuntimeError, "already used", dist._reconfigure, 4, handles[::-1])
            check_place(2 - node, 3)
            dist.destroy_process_group()

        ranks.run_alone(3, body)
