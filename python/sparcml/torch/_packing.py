"""A `state_dict` as bytes and tensors. Equal states give equal bytes, by which ranks see that they need not send them."""

import io
import pickle
from typing import Any

import torch
from torch import Tensor

_PROTOCOL = 4

# Unpickling runs whatever a pickle names, so only what builds plain data is let through, and what the program has told PyTorch is safe.
_PLAIN = {
    "builtins": {"bool", "bytearray", "complex", "dict", "float", "frozenset", "int", "list", "range", "set", "slice", "str", "tuple"},
    "collections": {"Counter", "OrderedDict", "defaultdict", "deque"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy.core.multiarray": {"_reconstruct", "scalar"},
    "torch": {"Size", "device"} | {name for name, value in vars(torch).items() if isinstance(value, torch.dtype)},
}


def pack(state: object) -> tuple[bytes, list[Tensor]]:
    """The tensors are the state's own, and dense."""
    stream = io.BytesIO()
    packer = _Packer(stream)
    packer.dump(state)
    return stream.getvalue(), packer.tensors


def unpack(skeleton: bytes, tensors: list[Tensor]) -> Any:
    return _Unpacker(skeleton, tensors).load()


class _Packer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, _PROTOCOL)
        # Otherwise the bytes would show which equal objects are one and the same.
        self.fast = True
        self.tensors: list[Tensor] = []

    def persistent_id(self, obj: object) -> object:
        if not isinstance(obj, Tensor):
            return None
        if obj.is_sparse:
            return obj._indices(), obj._values(), tuple(obj.shape), obj.is_coalesced()
        self.tensors.append(obj.detach())
        return len(self.tensors) - 1


class _Unpacker(pickle.Unpickler):
    def __init__(self, skeleton: bytes, tensors: list[Tensor]) -> None:
        super().__init__(io.BytesIO(skeleton))
        self._tensors = tensors

    def persistent_load(self, pid: Any) -> Tensor:
        if isinstance(pid, int):
            return self._tensors[pid]
        indices, values, shape, is_coalesced = pid
        return torch.sparse_coo_tensor(indices, values, shape, is_coalesced=is_coalesced, check_invariants=True)

    def find_class(self, module: str, name: str) -> Any:
        if name in _PLAIN.get(module, ()):
            return super().find_class(module, name)
        for entry in torch.serialization.get_safe_globals():
            allowed = entry[0] if isinstance(entry, tuple) else entry
            if (allowed.__module__, allowed.__qualname__) == (module, name):
                return allowed
        raise ValueError(f"A state holds a {module}.{name}, which is no plain data. Allow it with torch.serialization.add_safe_globals.")
