"""Weight deltas on two bfloat16 `state_dict`s that are one step of training apart. Each case prints a JSON line.

    python weight_deltas.py files OLD.pt NEW.pt       size and speed on one core, in turns with xor and zstd; needs `zstandard`
    python weight_deltas.py broadcast OLD.pt NEW.pt   a rank of `measure weights`: an update of 1 GB, in turns with Gloo's broadcast

Speeds are of the same weights repeated end to end, since a small model would stay in the cache.
"""

import json
import statistics
import sys
import time
import warnings
from collections.abc import Callable

import torch
import torch.distributed as dist
import turns
from torch import Tensor

import sparcml.torch

FILE_BYTES = 256 << 20
BROADCAST_BYTES = 10**9
BROADCAST_TURNS = 3


def repeated(weights: dict[str, Tensor], length_bytes: int) -> Tensor:
    bits = torch.cat([tensor.flatten() for tensor in weights.values()]).view(torch.int16)
    return bits.repeat(-(-length_bytes // bits.nbytes))[: length_bytes // bits.itemsize]


def processor_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def files(old: dict[str, Tensor], new: dict[str, Tensor]) -> dict[str, float]:
    import zstandard

    # The unpacked bytes are only read.
    warnings.filterwarnings("ignore", "The given buffer is not writable")

    def pack(before: Tensor, after: Tensor) -> bytes:
        return zstandard.compress((before.numpy() ^ after.numpy()).data, 1)

    def unpack_into(bits: Tensor, packed: bytes) -> None:
        bits.bitwise_xor_(torch.frombuffer(zstandard.decompress(packed), dtype=torch.int16))

    before, after = (repeated(weights, sum(tensor.nbytes for tensor in old.values())) for weights in (old, new))
    changes = int((before != after).sum())
    figures = {"changed": changes / len(before), "bytes_a_change": len(sparcml.torch.create_delta(old, new)) / changes}
    figures["zstd_bytes_a_change"] = len(pack(before, after)) / changes

    before, after = (repeated(weights, FILE_BYTES) for weights in (old, new))
    delta = sparcml.torch.create_delta({"all": before}, {"all": after})
    packed = pack(before, after)
    # In this order, the last two leave the weights as they found them.
    cases = {
        "create": lambda: sparcml.torch.create_delta({"all": before}, {"all": after}),
        "zstd_create": lambda: pack(before, after),
        "apply": lambda: sparcml.torch.apply_delta({"all": before}, delta),
        "zstd_apply": lambda: unpack_into(before, packed),
    }
    seconds = [[processor_seconds(case) for case in cases.values()] for _ in range(turns.TURNS)]
    medians = map(statistics.median, zip(*seconds, strict=True))
    return figures | {f"{name}_gb_s": before.nbytes / median / 1e9 for name, median in zip(cases, medians, strict=True)}


def broadcast(old: dict[str, Tensor], new: dict[str, Tensor]) -> dict[str, float]:
    """The source goes back and forth between the two, so each update has the same changes."""

    def seconds_of(call: Callable[[], object]) -> float:
        dist.barrier()
        began = time.perf_counter()
        call()
        dist.all_reduce(seconds := torch.tensor(time.perf_counter() - began), dist.ReduceOp.MAX)
        return float(seconds)

    def update() -> float:
        if dist.get_rank() == 0:
            bits.bitwise_xor_(flips)
        return seconds_of(sync.broadcast)

    gloo = turns.start()
    bits = repeated(old, BROADCAST_BYTES)
    flips = repeated(new, BROADCAST_BYTES).bitwise_xor_(bits) if dist.get_rank() == 0 else torch.ones(1)
    sync = sparcml.torch.WeightSync({"all": bits})
    sent_before = sparcml.torch.bytes_sent()
    seconds = [(update(), seconds_of(lambda: dist.broadcast(bits.view(torch.uint8), 0, gloo))) for _ in range(BROADCAST_TURNS)]
    dist.all_reduce(sent := torch.tensor(sparcml.torch.bytes_sent() - sent_before))
    ours, theirs = map(statistics.median, zip(*seconds, strict=True))
    received_changes = BROADCAST_TURNS * (dist.get_world_size() - 1) * int(flips.count_nonzero())
    return {"seconds": ours, "gloo_seconds": theirs, "bytes_a_change": int(sent) / received_changes}


if __name__ == "__main__":
    torch.set_num_threads(1)
    result = {"files": files, "broadcast": broadcast}[sys.argv[1]](*map(torch.load, sys.argv[2:]))
    print(json.dumps({name: round(figure, 3) for name, figure in result.items()}))
