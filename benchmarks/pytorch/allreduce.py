"""Times torch.distributed's all_reduce on SparCML and on Gloo, in turns within one run: torchrun --nproc-per-node 2 allreduce.py

The inputs are generated. It exits with 1 if a target is missed.
"""

import sys

import torch
import torch.distributed as dist
import turns

import sparcml.torch


def compare(name: str, tensor: torch.Tensor, rounds: int, target: float, gloo: dist.ProcessGroup) -> bool:
    ours, theirs = tensor.clone(), tensor.clone()
    dist.all_reduce(ours)
    dist.all_reduce(theirs, group=gloo)
    torch.testing.assert_close(ours.to_dense(), theirs.to_dense())

    our_ms, gloo_ms = turns.median_milliseconds(turns.all_reduce_of(tensor), rounds, gloo)
    is_met = gloo_ms / our_ms >= target
    if dist.get_rank() == 0:
        verdict = "met" if is_met else "MISSED"
        print(f"{name:<28} {our_ms:9.3f} ms, Gloo {gloo_ms:9.3f} ms: {gloo_ms / our_ms:6.2f}x, target {target}x {verdict}", flush=True)
    return is_met


def main() -> int:
    gloo = turns.start()
    values = (torch.rand(1 << 24) + 0.5) * (torch.rand(1 << 24) < 0.00781)
    met = [compare("sparse, 2^24 at 0.781%", values.to_sparse(), rounds=10, target=10, gloo=gloo)]
    met.append(compare("dense, 2^24", torch.rand(1 << 24), rounds=5, target=1.2, gloo=gloo))
    for kibibytes in (1, 4, 16, 64, 256, 1024, 4096, 16384):
        met.append(compare(f"dense, {kibibytes} KiB", torch.rand(256 * kibibytes), 100 if kibibytes < 1024 else 10, target=1, gloo=gloo))
    if dist.get_rank() == 0:
        print(f"PyTorch {torch.__version__}; rank 0 sent {sparcml.torch.bytes_sent() / 1e9:.1f} GB on SparCML")
    dist.destroy_process_group()
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
