"""Weight deltas and their broadcast, on PyTorch's kinds of tensor."""

import unittest

import ranks
import torch
import torch.distributed as dist
from ranks import check
from shared_ranks import on_shared_ranks

from sparcml.torch import WeightSync, apply_delta, create_delta

TYPES = [torch.bool, torch.int8, torch.float8_e4m3fn, torch.bfloat16, torch.float16, torch.float32, torch.int64, torch.complex128]


def weights(seed: int) -> dict[str, torch.Tensor]:
    """Any bits, NaNs among them."""
    torch.manual_seed(seed)
    made = {str(dtype): torch.randint(2 if dtype is torch.bool else 256, (5, 48), dtype=torch.uint8).view(dtype) for dtype in TYPES}
    made["tied"] = made["torch.bfloat16"].view(5, -1)
    made["transposed tie"] = made["torch.float32"].T
    made["strided"] = torch.nn.Parameter(torch.rand(4, 6))[:, ::2]
    made["expanded"] = torch.rand(3, 1).expand(3, 4)
    made["zero"] = torch.tensor(-0.0 if seed else 0.0)
    made["empty \0 \N{SNOWMAN}"] = torch.empty(0, 3)
    with torch.inference_mode():
        made["inference"] = torch.rand(2, 3).T
    return made


def bits(tensors: dict[str, torch.Tensor]) -> dict[str, list[int]]:
    return {name: tensor.detach().contiguous().flatten().view(torch.uint8).tolist() for name, tensor in tensors.items()}


class Deltas(unittest.TestCase):
    def test_a_delta_is_exact_for_any_tensor_and_a_refusal_changes_nothing(self):
        def body(*_):
            base = weights(0)
            delta = create_delta({name: tensor.clone() for name, tensor in reversed(base.items())}, weights(1))
            check.assertEqual((torch.uint8, 1), (delta.dtype, delta.dim()))
            refusals = {
                "'expanded' has other values": (base | {"expanded": torch.zeros(3, 4)}, delta),
                r"'zero' as float32 \[\], and the model as float32 \[1\]": (base | {"zero": torch.zeros(1)}, delta),
                "'zero' is not one": (base | {"zero": torch.zeros(1).to_sparse()}, delta),
                "cut short": (base, delta[:-1]),
                "a flat uint8 tensor": (base, bytes(delta)),
            }
            for message, arguments in refusals.items():
                check.assertRaisesRegex(ValueError, message, apply_delta, *arguments)
            check.assertRaisesRegex(ValueError, "the new one has 'more'", create_delta, base, base | {"more": delta})
            check.assertEqual(bits(weights(0)), bits(base))

            version = base["zero"]._version
            apply_delta(base, delta)
            check.assertEqual(bits(weights(1)), bits(base))
            check.assertGreater(base["zero"]._version, version)

        ranks.run_alone(1, body)

    @on_shared_ranks(3)
    def test_a_broadcast_writes_into_the_tensors_and_each_shard_comes_from_its_owner(self, rank):
        own = weights(rank)
        sync = WeightSync(own, source=1)
        sync.broadcast()
        check.assertEqual(bits(weights(1)), bits(own))
        if rank == 1:
            own.update(weights(5))
        sync.broadcast()
        check.assertEqual(bits(weights(5)), bits(own))

        # Ranks 0 and 1 each own half of the columns, and rank 2 holds them all.
        whole = torch.full((4, 6), float(rank))
        groups = [dist.new_group([owner, 2]) for owner in range(2)]
        for owner, columns in enumerate(whole.chunk(2, dim=1)):
            if rank in (owner, 2):
                WeightSync({"weight": columns}, source=0, process_group=groups[owner]).broadcast()
        check.assertEqual([[0] * 6, [1] * 6, [0, 0, 0, 1, 1, 1]][rank], whole[-1].tolist())
