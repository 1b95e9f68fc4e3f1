"""Sums a sparse tensor as rows. A row is one index of its sparse dimensions, with all the values of its dense ones."""

import math

import torch
from torch import Tensor

from .._runtime import function
from ._autograd import at_end_of_backward_pass, current_backward_pass
from ._handles import GroupHandle
from ._task import Task
from ._tensors import Finish, on_host, reducible, type_number

_CPU = torch.device("cpu")
_pass_that_starts_held_rows: int | None = None


def all_reduce_rows(group: GroupHandle, tensor: Tensor, operation: int) -> tuple[Task, Finish]:
    shape = tensor.shape
    sparse_shape = shape[: tensor.sparse_dim()]
    row_shape = shape[len(sparse_shape) :]
    rows = _row_numbers(on_host(tensor._indices()), sparse_shape)
    values = reducible(tensor._values())
    if values.shape != (rows.numel(), *row_shape):
        raise ValueError(f"A sparse tensor of {rows.numel()} rows of the shape {tuple(row_shape)} has values of {tuple(values.shape)}.")
    table = (values.shape[0], math.prod(sparse_shape) if shape.numel() else 0, max(1, math.prod(row_shape)))
    name = "HoldRows" if _is_in_backward_pass() else "AllReduceRows"
    task = group.start(name, rows.data_ptr(), values.data_ptr(), *table, type_number(values), operation)
    dtype = values.dtype

    def finish() -> None:
        count = function("CountRows")(task.handle)
        sum_rows = torch.empty((1, count), dtype=torch.int64, device=_CPU)
        sum_values = torch.empty((count, *row_shape), dtype=dtype, device=_CPU)
        Task("CopyRows", task.handle, sum_rows.data_ptr(), sum_values.data_ptr()).wait()
        indices = _indices_of(sum_rows, sparse_shape)
        tensor.data = torch.sparse_coo_tensor(
            indices, sum_values, shape, dtype=tensor.dtype, device=tensor.device, is_coalesced=True, check_invariants=False
        )

    return task, finish


def _is_in_backward_pass() -> bool:
    """There the gradients of a model's tables come one after another. If so, it sees to it that the pass ends with none held."""
    global _pass_that_starts_held_rows
    backward_pass = current_backward_pass()
    if backward_pass not in (None, _pass_that_starts_held_rows):
        _pass_that_starts_held_rows = backward_pass
        at_end_of_backward_pass(function("StartHeldRows"))
    return backward_pass is not None


def _row_numbers(indices: Tensor, sparse_shape: torch.Size) -> Tensor:
    if len(sparse_shape) == 1:
        return indices
    strides = [math.prod(sparse_shape[dimension + 1 :]) for dimension in range(len(sparse_shape))]
    return (indices * torch.tensor(strides, dtype=torch.int64).unsqueeze(1)).sum(0)


def _indices_of(rows: Tensor, sparse_shape: torch.Size) -> Tensor:
    if len(sparse_shape) == 1:
        return rows
    return torch.stack(torch.unravel_index(rows[0], sparse_shape)) if sparse_shape else rows[:0]
