"""Brings tensors into the form that the C interface takes: contiguous host memory, of a type that it has a number for."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.distributed import ReduceOp

from .._header import constant

Finish = Callable[[], object] | None

# By their names in the header.
_TYPES = {
    torch.float32: "FLOAT32",
    torch.float64: "FLOAT64",
    torch.int32: "INT32",
    torch.int64: "INT64",
    torch.uint8: "UINT8",
    torch.float16: "FLOAT16",
    torch.bfloat16: "BFLOAT16",
}
_OPERATIONS = {
    ReduceOp.SUM: "SUM",
    ReduceOp.AVG: "MEAN",
    ReduceOp.PRODUCT: "PRODUCT",
    ReduceOp.MIN: "MIN",
    ReduceOp.MAX: "MAX",
    ReduceOp.BAND: "AND",
    ReduceOp.BOR: "OR",
    ReduceOp.BXOR: "XOR",
}
_LOCAL_OPERATIONS: dict[Any, Callable[[Tensor, Tensor], Tensor]] = {
    ReduceOp.SUM: torch.add,
    ReduceOp.PRODUCT: torch.mul,
    ReduceOp.MIN: torch.minimum,
    ReduceOp.MAX: torch.maximum,
    ReduceOp.BAND: torch.bitwise_and,
    ReduceOp.BOR: torch.bitwise_or,
    ReduceOp.BXOR: torch.bitwise_xor,
}
_WIDENED = {torch.bool: torch.int32, torch.int8: torch.int32, torch.int16: torch.int32}
_OWN_DISPATCH = Tensor.__torch_dispatch__


def operation_number(op: ReduceOp | ReduceOp.RedOpType) -> int:
    kind: Any = getattr(op, "op", op)
    if (name := _OPERATIONS.get(kind)) is None:
        raise NotImplementedError(f"The sparcml back end does not offer {kind}.")
    return constant(name)


def combine_locally(tensors: Sequence[Tensor], op: Any) -> Tensor:
    """Two or more tensors of one process, which may lie on different devices."""
    if (combine := _LOCAL_OPERATIONS.get(op.op)) is None:
        raise NotImplementedError(f"The sparcml back end offers {op.op} only with one tensor from each process.")
    return functools.reduce(combine, [tensor.detach().cpu() for tensor in tensors])


def type_number(tensor: Tensor) -> int:
    if tensor.dtype not in _TYPES:
        raise NotImplementedError(f"The sparcml back end does not reduce {tensor.dtype} values.")
    return constant(_TYPES[tensor.dtype])


def type_name(tensor: Tensor) -> str:
    return str(tensor.dtype).removeprefix("torch.")


def check_plain(tensor: Tensor) -> None:
    """Refuses a tensor whose values cannot simply be read or written."""
    if tensor.layout != torch.strided:
        raise NotImplementedError(f"The sparcml back end takes no {tensor.layout} tensor here; all_reduce takes sparse COO.")
    if tensor.is_nested or tensor.is_meta:
        raise NotImplementedError("The sparcml back end takes no nested tensor, and none on the meta device.")
    if type(tensor).__torch_dispatch__ is _OWN_DISPATCH:
        _check_storage(tensor)


def on_host(tensor: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    """The tensor itself if its memory will do, and otherwise a copy."""
    check_plain(tensor)

    # A wrapper, such as the result of a functional collective, has no memory of its own. Only its own operations can read it.
    if type(tensor).__torch_dispatch__ is not _OWN_DISPATCH:
        unwrapped = torch.empty(tensor.shape, dtype=dtype or tensor.dtype, device="cpu")
        unwrapped.copy_(tensor.detach())
        return unwrapped

    if tensor.is_contiguous() and tensor.is_cpu and not tensor.is_conj() and not tensor.is_neg() and dtype in (None, tensor.dtype):
        return tensor
    return tensor.detach().to("cpu", dtype, copy=True, memory_format=torch.contiguous_format)


def _check_storage(tensor: Tensor) -> None:
    """A storage can be shrunk under its tensor, as FSDP does to free a parameter."""
    length = tensor.numel()
    if length == 0:
        return
    if not tensor.is_contiguous():
        length = 1 + sum((size - 1) * stride for size, stride in zip(tensor.shape, tensor.stride(), strict=True))
    if (tensor.storage_offset() + length) * tensor.itemsize > (stored := tensor.untyped_storage().nbytes()):
        raise ValueError(f"A tensor of the shape {tuple(tensor.shape)} reaches past its storage of {stored} bytes.")


def reducible(tensor: Tensor) -> Tensor:
    return on_host(tensor, _WIDENED.get(tensor.dtype))


def copy_back(tensors: Sequence[Tensor], hosts: Sequence[Tensor]) -> Finish:
    copies = [(tensor, host) for tensor, host in zip(tensors, hosts, strict=True) if tensor is not host]
    return (lambda: [tensor.copy_(host.view(tensor.shape)) for tensor, host in copies]) if copies else None


def longs(numbers: Sequence[int]) -> ctypes.Array[ctypes.c_int64]:
    return (ctypes.c_int64 * len(numbers))(*numbers)


def block_table(blocks: Sequence[Tensor]) -> ctypes.Array[ctypes.c_int64]:
    return longs([number for block in blocks for number in (block.data_ptr(), block.nbytes)])
