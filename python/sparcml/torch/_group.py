"""The process group around the back end.

PyTorch's own group would serve, but for two things. Its rank and size cannot change, as they do in a regroup. And it hides a work that is
written in Python behind one that can only wait, so `is_completed` would never be true, and a receive could not tell its source.
"""

import functools
from collections.abc import Callable
from typing import Any

import torch
import torch.distributed as dist
from torch._C import _distributed_c10d as c10d
from torch.distributed import distributed_c10d

from ._backend import NAME, Backend, watcher
from ._dynamo import never_compiled
from ._work import Work

DEVICES = ["cpu", "cuda"]

# The type of each call's last argument, in the form that the back end takes.
_LAST_ARGUMENTS: dict[str, type] = {
    "allreduce": c10d.AllreduceOptions,
    "allreduce_coalesced": c10d.AllreduceCoalescedOptions,
    "reduce": c10d.ReduceOptions,
    "broadcast": c10d.BroadcastOptions,
    "allgather": c10d.AllgatherOptions,
    "allgather_coalesced": c10d.AllgatherOptions,
    "all_gather_single": c10d.AllgatherOptions,
    "all_gather_single_coalesced": c10d.AllgatherOptions,
    "reduce_scatter": c10d.ReduceScatterOptions,
    "reduce_scatter_single": c10d.ReduceScatterOptions,
    "reduce_scatter_single_coalesced": c10d.ReduceScatterOptions,
    "alltoall": c10d.AllToAllOptions,
    "all_to_all_single": c10d.AllToAllOptions,
    "gather": c10d.GatherOptions,
    "gather_single": c10d.GatherOptions,
    "scatter": c10d.ScatterOptions,
    "barrier": c10d.BarrierOptions,
    "send": int,
    "recv": int,
    "recv_anysource": int,
}


@never_compiled
class ProcessGroup(dist.ProcessGroup):
    """What `init_process_group("sparcml")` and `new_group` create. PyTorch calls its methods, from Python and from C++."""

    def __init__(self, backend: Backend, store: c10d.Store) -> None:
        super().__init__(store, backend.rank(), backend.size())
        self.backend = backend
        self._set_default_backend(dist.ProcessGroup.BackendType.CUSTOM)
        for device in DEVICES:
            self._register_backend(torch.device(device), dist.ProcessGroup.BackendType.CUSTOM, backend)

    def rank(self) -> int:
        return self.backend.place[0]

    def size(self) -> int:
        return self.backend.place[1]

    def name(self) -> str:
        return NAME

    @property
    def supports_reconfigure(self) -> bool:
        return self.backend.supports_reconfigure

    def reconfigure(self, opts: Any) -> dist.Work:
        if not self.supports_reconfigure:
            raise RuntimeError("Only a group that was made with enable_reconfigure=True can be reconfigured.")
        work = self.backend.reconfigure(opts)
        self.follow_place()
        return work

    def follow_place(self) -> None:
        """Tells PyTorch's tables of a new size."""
        distributed_c10d._world.pg_group_ranks[self] = {rank: rank for rank in range(self.size())}

    # C++ looks these up by its own names.
    getRank = rank
    getSize = size
    getBackendName = name


@functools.cache
def show_works_of_shared_groups() -> None:
    """A group that SparCML shares with another back end is PyTorch's own. The other back end's works stay as they are."""
    for name in _LAST_ARGUMENTS:
        setattr(dist.ProcessGroup, name, _through_pytorch(name))


@functools.cache
def let_ddp_read_results() -> None:
    """Under `join`, DDP's C++ reads a work's result, which it can do only with a work that is written in C++."""
    set_work = c10d.Reducer._set_forward_pass_work_handle

    @never_compiled
    def set_readable_work(reducer: c10d.Reducer, work: dist.Work, use_static_world_size: bool) -> None:
        set_work(reducer, c10d._create_work_from_future(work.get_future()) if isinstance(work, Work) else work, use_static_world_size)

    c10d.Reducer._set_forward_pass_work_handle = set_readable_work  # type: ignore[assignment, method-assign]


def _through_pytorch(name: str) -> Callable[..., Any]:
    """PyTorch's own method, which knows every form of the call, but returning the work that the back end has made."""
    method = getattr(dist.ProcessGroup, name)

    def call(self: dist.ProcessGroup, *arguments: object, **named: object) -> Any:
        outer_works = watcher.works
        works: list[Work] = []
        watcher.works = works
        try:
            given = method(self, *arguments, **named)
        finally:
            watcher.works = outer_works
        return works[-1] if works else given

    # C++ calls a subclass's method of this name, unless the function that is running has that name.
    call.__code__ = call.__code__.replace(co_name=name)
    return never_compiled(call)


def _straight_to_backend(name: str, last_argument: type) -> Callable[..., Any]:
    """The usual form of a call skips PyTorch's dispatcher, which would only come back to Python."""
    in_other_forms = _through_pytorch(name)
    in_usual_form = getattr(Backend, name)
    # A tensor may stand for a list of one. Taken as a list, it would be its rows.
    takes_lists = not name.endswith("_single")

    def call(self: ProcessGroup, *arguments: object, **named: object) -> Any:
        whole = arguments if not named else (*arguments, named["opts"]) if named.keys() == {"opts"} else ()
        if not whole or type(whole[-1]) is not last_argument:
            return in_other_forms(self, *arguments, **named)
        if takes_lists and isinstance(whole[0], torch.Tensor):
            whole = ([whole[0]], *whole[1:])
        elif name == "allgather" and isinstance(whole[1], torch.Tensor):
            whole = ([whole[0]], [whole[1]], whole[2])
        return in_usual_form(self.backend, *whole)

    return never_compiled(call)


for _name, _last_argument in _LAST_ARGUMENTS.items():
    setattr(ProcessGroup, _name, _straight_to_backend(_name, _last_argument))
