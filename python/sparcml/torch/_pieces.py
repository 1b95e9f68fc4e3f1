"""PyTorch's objects as the pieces of state that ranks compare, send and store. `docs/formats.md` describes their bytes."""

import itertools
import json
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from ._job import JobHandle
from ._packing import pack, unpack
from ._tensors import type_name

_FORMAT = 1

# A tensor this small is copied for a snapshot, as a rate or a count may be. Copying larger ones in each step would cost too much.
_MAX_COPIED_VALUES = 8192


class Stateful(Protocol):
    def state_dict(self) -> Any: ...

    def load_state_dict(self, state: Any, /) -> object: ...


class Piece(Protocol):
    name: str

    # Whether a survivor keeps its own.
    is_own: bool

    def save(self, job: JobHandle) -> None: ...

    def load(self, job: JobHandle) -> None: ...


@dataclass
class Layout:
    """The names, types and shapes of a model's parameters. It comes before them, and refuses those of another model."""

    name: str
    model: nn.Module
    is_own: bool = False

    def save(self, job: JobHandle) -> None:
        job.write_bytes(json.dumps({"format": _FORMAT, "parameters": self._lines()}).encode())

    def load(self, job: JobHandle) -> None:
        stored = json.loads(job.read_bytes())
        if stored["format"] != _FORMAT:
            raise ValueError(f"It is of format {stored['format']}, and this release reads format {_FORMAT}.")
        _check_alike(stored["parameters"], self._lines())

    def _lines(self) -> list[str]:
        return [
            f"'{name}' ({type_name(each)} {list(each.shape)}{'' if each.requires_grad else ', frozen'})"
            for name, each in self.model.named_parameters()
        ]


@dataclass
class InPlace:
    """Tensors that every rank has already, and so needs no copy of."""

    name: str
    tensors: list[Tensor]
    is_own: bool = False

    def save(self, job: JobHandle) -> None:
        job.write(self.tensors)

    def load(self, job: JobHandle) -> None:
        job.read(self.tensors)


@dataclass
class Tree:
    """Plain data and tensors, nested in any way, which a rank may not have yet."""

    name: str
    get: Callable[[], Any]
    put: Callable[[Any], object]
    is_own: bool = False

    def save(self, job: JobHandle) -> None:
        skeleton, tensors = pack(self.get())
        job.write_bytes(json.dumps([[type_name(tensor), tensor.shape, tensor.device.type] for tensor in tensors]).encode())
        job.write_bytes(skeleton)
        job.write(tensors)

    def load(self, job: JobHandle) -> None:
        forms = json.loads(job.read_bytes())
        skeleton = job.read_bytes()
        tensors = [torch.empty(shape, dtype=getattr(torch, dtype), device=_available(device)) for dtype, shape, device in forms]
        job.read(tensors)
        self.put(unpack(skeleton, tensors))

    def check(self) -> None:
        """Raises now what a newcomer or a resume would raise much later."""
        unpack(*pack(self.get()))

    def snapshot(self) -> Callable[[], object]:
        """Returns what puts the state back, but for what has been written into its large tensors."""
        skeleton, tensors = pack(self.get())
        kept = [tensor.clone() if tensor.numel() <= _MAX_COPIED_VALUES else tensor for tensor in tensors]
        return lambda: self.put(unpack(skeleton, kept))


def of_module(name: str, model: nn.Module, leave_out: Collection[Tensor] = ()) -> list[Piece]:
    """Each part is a piece, since ranks often differ only in their buffers, and a newcomer may have the frozen parameters already."""
    parameters: list[Tensor] = [parameter for parameter in model.parameters() if parameter not in leave_out]

    def buffers() -> dict[str, Any]:
        return {key: value for key, value in model.state_dict(keep_vars=True).items() if not isinstance(value, nn.Parameter)}

    def put_buffers(stored: dict[str, Any]) -> None:
        _check_alike([f"'{key}'" for key in stored], [f"'{key}'" for key in buffers()])
        model.load_state_dict(stored, strict=False)

    return [
        Layout(name, model),
        InPlace(f"{name} parameters", [parameter for parameter in parameters if parameter.requires_grad]),
        InPlace(f"{name} frozen parameters", [parameter for parameter in parameters if not parameter.requires_grad]),
        Tree(f"{name} buffers", buffers, put_buffers),
    ]


def settings_of(optimizer: Optimizer) -> Tree:
    """Its rates and the like, which a scheduler changes."""

    def get() -> list[dict[str, Any]]:
        return [group | {"params": None} for group in optimizer.param_groups]

    def put(stored: list[dict[str, Any]]) -> None:
        for group, settings in zip(optimizer.param_groups, stored, strict=True):
            group.update(settings, params=group["params"])

    return Tree(f"{type(optimizer).__name__} settings", get, put)


def with_shapes(settings: Tree, optimizer: Optimizer) -> Tree:
    """The same, for another rank or a later run, whose optimizer may have other parameters."""

    def shapes() -> list[list[list[int]]]:
        return [[list(parameter.shape) for parameter in group["params"]] for group in optimizer.param_groups]

    def get() -> list[dict[str, Any]]:
        return [group | {"params": its_shapes} for group, its_shapes in zip(settings.get(), shapes(), strict=True)]

    def put(stored: list[dict[str, Any]]) -> None:
        if [group["params"] for group in stored] != shapes():
            raise ValueError("It has other groups of parameters.")
        settings.put(stored)

    return Tree(settings.name, get, put)


def moments_of(optimizer: Optimizer, is_own: bool) -> Tree:
    """All else that it keeps."""

    def get() -> dict[str, Any]:
        return optimizer.state_dict() | {"param_groups": None}

    def put(stored: dict[str, Any]) -> None:
        optimizer.load_state_dict(stored | {"param_groups": optimizer.state_dict()["param_groups"]})

    return Tree(f"{type(optimizer).__name__} state", get, put, is_own)


def of_stateful(stateful: Stateful) -> Tree:
    return Tree(type(stateful).__name__, stateful.state_dict, stateful.load_state_dict)


def _check_alike(stored: list[str], own: list[str]) -> None:
    for theirs, mine in itertools.zip_longest(stored, own, fillvalue="nothing"):
        if theirs != mine:
            raise ValueError(f"Where it has {theirs}, this model has {mine}.")


def _available(device_type: str) -> str:
    """A state from a GPU may come to a rank that has none."""
    accelerator = torch.accelerator.current_accelerator(check_available=True) if device_type != "cpu" else None
    return device_type if accelerator is not None and accelerator.type == device_type else "cpu"
