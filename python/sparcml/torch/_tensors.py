"""Brings tensors into the form that the C interface takes: contiguous host memory, of a type that it has a number for."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.distributed import ReduceOp

Finish = Callable[[], object] | None

_TYPES = {torch.float32: 0, torch.float64: 1, torch.int32: 2, torch.int64: 3, torch.uint8: 4, torch.float16: 5, torch.bfloat16: 6}
_WIDENED = {torch.bool: torch.int32, torch.int8: torch.int32, torch.int16: torch.int32}
_OPERATIONS = {
    ReduceOp.SUM: 0,
    ReduceOp.AVG: 1,
    ReduceOp.PRODUCT: 2,
    ReduceOp.MIN: 3,
    ReduceOp.MAX: 4,
    ReduceOp.BAND: 5,
    ReduceOp.BOR: 6,
    ReduceOp.BXOR: 7,
}


def operation_number(op: ReduceOp | ReduceOp.RedOpType) -> int:
    kind: Any = getattr(op, "op", op)
    if (number := _OPERATIONS.get(kind)) is None:
        raise NotImplementedError(f"The sparcml back end does not offer {kind}.")
    return number


def type_number(tensor: Tensor) -> int:
    if tensor.dtype not in _TYPES:
        raise NotImplementedError(f"The sparcml back end does not reduce {tensor.dtype} values.")
    return _TYPES[tensor.dtype]


def on_host(tensor: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    """The tensor itself if its memory will do, and otherwise a copy."""
    if tensor.layout != torch.strided:
        raise NotImplementedError(f"The sparcml back end takes no {tensor.layout} tensor here; all_reduce takes sparse COO.")
    is_plain = tensor.is_cpu and tensor.is_contiguous() and not tensor.is_conj() and not tensor.is_neg()
    if is_plain and dtype in (None, tensor.dtype):
        return tensor
    return tensor.detach().to("cpu", dtype, copy=True, memory_format=torch.contiguous_format)


def reducible(tensor: Tensor) -> Tensor:
    return on_host(tensor, _WIDENED.get(tensor.dtype))


def copy_back(tensors: Sequence[Tensor], hosts: Sequence[Tensor]) -> Finish:
    copies = [(tensor, host) for tensor, host in zip(tensors, hosts, strict=True) if tensor is not host]
    return (lambda: [tensor.copy_(host.view(tensor.shape)) for tensor, host in copies]) if copies else None


def longs(numbers: Sequence[int]) -> ctypes.Array[ctypes.c_int64]:
    return (ctypes.c_int64 * len(numbers))(*numbers)


def block_table(blocks: Sequence[Tensor]) -> ctypes.Array[ctypes.c_int64]:
    return longs([number for block in blocks for number in (block.data_ptr(), block.nbytes)])
