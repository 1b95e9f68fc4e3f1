"""Sends a model's new weights exactly, by what has changed: as bytes for a file, or to the other ranks of a group."""

import json
from collections.abc import Mapping

import torch
import torch.distributed as dist
from torch import Tensor

from .._runtime import function
from ._handles import Handle
from ._membership import backend_of
from ._tensors import block_table, on_host, type_name


class _WeightsHandle(Handle):
    """Tensors as the C interface takes them. Those on another device, or that are not contiguous, stand there as copies."""

    def __init__(self, tensors: Mapping[str, Tensor]) -> None:
        for name, tensor in tensors.items():
            if not isinstance(name, str) or not _is_plain(tensor):
                raise ValueError(f"Weights are dense tensors under names, and {name!r} is not one. Of a DTensor, give to_local().")
        self._tensors = [tensor.detach() for tensor in tensors.values()]
        self._hosts = [on_host(tensor) for tensor in self._tensors]
        described = [
            {"name": name, "type": type_name(tensor), "shape": tensor.shape, "item_bytes": tensor.itemsize}
            for name, tensor in tensors.items()
        ]
        super().__init__("CreateWeights", json.dumps(described).encode(), block_table(self._hosts))

    def note_written(self) -> None:
        with torch.inference_mode():
            for tensor, host in zip(self._tensors, self._hosts, strict=True):
                if host is not tensor:
                    # An expanded tensor has one value for a whole dimension, and can be written only there.
                    once = tuple(slice(None if stride else 1) for stride in tensor.stride())
                    tensor[once].copy_(host[once])
        torch.autograd.graph.increment_version(self._tensors)


def create_delta(old: Mapping[str, Tensor], new: Mapping[str, Tensor]) -> Tensor:
    """Returns, as a flat uint8 tensor, what turns the old tensors into the new. Both have the same names, types and shapes."""
    before = _WeightsHandle(old)
    after = _WeightsHandle(new)
    made = Handle("CreateDelta", before.handle, after.handle, torch.get_num_threads())
    delta = torch.empty(function("DeltaBytes")(made.handle), dtype=torch.uint8, device="cpu")
    made.start("CopyDelta", delta.data_ptr()).wait()
    return delta


def apply_delta(weights: Mapping[str, Tensor], delta: Tensor) -> None:
    """Changes the tensors in place. If they are not the delta's base, or it is damaged, it raises a ValueError and changes nothing."""
    if not _is_plain(delta) or delta.dtype != torch.uint8 or delta.dim() != 1:
        raise ValueError("A delta is a flat uint8 tensor, as create_delta returns it.")
    code = on_host(delta)
    base = _WeightsHandle(weights)
    base.start("ApplyDelta", code.data_ptr(), code.numel(), torch.get_num_threads()).wait()
    base.note_written()


class WeightSync:
    """Keeps all ranks' tensors those of the `source`, which is a rank of `process_group`. It makes no call until `broadcast`.

    The source keeps one copy of the weights, and a receiver none. It outlasts a regroup, whatever the source's new number.
    """

    def __init__(self, weights: Mapping[str, Tensor], source: int = 0, process_group: dist.ProcessGroup | None = None) -> None:
        self._weights = weights
        first = _WeightsHandle(weights)
        self._sync = Handle("CreateSync", backend_of(process_group).native.handle, first.handle, source)

    def broadcast(self) -> None:
        """Every rank calls it, and then holds the source's bits in the tensors that its dictionary has now."""
        current = _WeightsHandle(self._weights)
        task = self._sync.start("BroadcastWeights", current.handle, torch.get_num_threads(), holds=current)
        if task.wait().report()["has_received"]:
            current.note_written()


def _is_plain(tensor: object) -> bool:
    if not isinstance(tensor, Tensor):
        return False
    is_special = tensor.is_nested or tensor.is_meta or tensor.is_quantized or hasattr(tensor, "to_local")
    return tensor.layout == torch.strided and not is_special
