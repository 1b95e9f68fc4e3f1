"""Creates PyTorch's groups, finds the back end of one, and forms the default group again after a loss."""

import atexit
import importlib
import math
import sys
import weakref
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import torch.distributed as dist
from torch._C._distributed_c10d import HashStore
from torch.distributed import distributed_c10d

from ._backend import NAME, Backend
from ._group import DEVICES, ProcessGroup, let_ddp_read_results, show_works_of_shared_groups
from ._handles import GroupHandle
from ._reconfigure import ReconfigurableBackend
from ._rendezvous import join_through, own_variables

# The runtime takes no longer duration.
_LONGEST_JOIN = timedelta(days=20)

# More than the groups that a program can make in one generation.
_GROUPS_OF_GENERATION = 1 << 16

# By their groups' names. A group keeps its back end alive.
_backends: weakref.WeakValueDictionary[str, Backend] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class GroupChange:
    """A call can complete on some ranks and fail on others, so all should take the state of `leading_rank`."""

    rank: int
    size: int
    lost_ranks: list[int]
    leading_rank: int
    greatest_progress: int


def register() -> None:
    dist.Backend.register_backend(NAME, _create, extended_api=True, devices=DEVICES)


def join(timeout: timedelta = dist.constants.default_pg_timeout) -> None:
    """Makes the default process group with no store of PyTorch's: under a launcher, or from SPARCML_SEED_NODES and SPARCML_RANKS.

    With neither, the group has one rank. A node that comes late waits until the group admits it. From then on the group waits for that
    node, so load the data and build the model first.
    """
    if dist.is_initialized():
        raise ValueError("There is a default process group already. join() takes the place of init_process_group.")
    # DDP and the optimizers import it at their first use, which takes seconds.
    importlib.import_module("torch._dynamo")
    variables = own_variables()
    # Under local steps a newcomer waits for the end of a block, and so does a rank that regroups before a slower one.
    if "SPARCML_CONFIG" not in variables:
        variables.setdefault("SPARCML_JOIN_TIMEOUT", f"{math.ceil(min(timeout, _LONGEST_JOIN).total_seconds())}s")
    native = GroupHandle.join(variables, timeout.total_seconds())
    report = native.report()
    dist.init_process_group(NAME, timeout=timeout, world_size=report["size"], rank=report["rank"], store=HashStore(), pg_options=native)
    backend = backend_of(None)
    take_place(backend, report)
    backend.is_newcomer = report["generation"] > 1


def regroup(progress: int = 0) -> GroupChange:
    """After a lost rank, makes the default group one of the survivors, who all call this and keep their order.

    `progress` is how far this rank has come, such as its last complete step. Sub-groups end, and a model needs a new DDP wrapper.
    """
    backend = backend_of(None)
    change = GroupChange(**backend.native.regroup(progress))
    take_place(backend, backend.native.report())
    return change


def take_place(backend: Backend, report: dict[str, Any]) -> None:
    """Makes PyTorch's default group that of the report."""
    backend.take_place(report["rank"], report["size"])
    if report["generation"] == 1:
        return
    world = distributed_c10d._get_default_group()
    (world if isinstance(world, ProcessGroup) else _replace_shared_world(world, backend)).follow_place()
    # PyTorch names a new group by a count of those before it, which a newcomer has not made.
    distributed_c10d._world.group_count = max(distributed_c10d._world.group_count, report["generation"] * _GROUPS_OF_GENERATION)


def waiting_nodes() -> int:
    """How many nodes wait in `join` for the next `regroup`. Ranks hear of them at different times, so they have to agree on it."""
    return int(backend_of(None).native.report()["waiting_nodes"])


def bytes_sent(group: dist.ProcessGroup | None = None) -> int:
    """All that this rank has sent, with headers, in the group and in those that share its connections."""
    return int(backend_of(group).native.report()["bytes_sent"])


def backend_of(group: dist.ProcessGroup | None) -> Backend:
    if (backend := _find_backend(group or dist.group.WORLD)) is None:
        raise ValueError('This needs a group of the sparcml back end, as from join() or init_process_group("sparcml").')
    return backend


def name_of(group: dist.ProcessGroup | None) -> str | None:
    """What stands for a group in a copy or a pickle; None for the default one."""
    return None if group is None or group is dist.group.WORLD else group.group_name


def group_named(name: str | None) -> dist.ProcessGroup | None:
    found = [group for group, its_name in distributed_c10d._world.pg_names.items() if its_name == name]
    if name is not None and not found:
        raise ValueError(f"This was saved with the process group {name!r}. Create the same groups first, or load a state_dict.")
    return found[0] if found else None


def _find_backend(group: object) -> Backend | None:
    if isinstance(group, ProcessGroup):
        return group.backend
    is_shared = isinstance(group, dist.ProcessGroup) and NAME in distributed_c10d._world.pg_backend_config.get(group, "")
    return _backends.get(group.group_name) if is_shared else None  # type: ignore[attr-defined]


def _create(options: Any, backend_options: object) -> Backend | ProcessGroup:
    """PyTorch takes a back end for one device, or a whole group. Given a group, it creates no other device's back end."""
    backend = _backends[options.group_id] = _create_backend(options, backend_options)
    let_ddp_read_results()

    # The options do not tell which other back ends are asked for. The caller, PyTorch's `_new_process_group_helper`, has their list.
    asked_for = str(sys._getframe(1).f_locals.get("backend"))
    if any(part.rpartition(":")[2] != NAME for part in asked_for.split(",")):
        show_works_of_shared_groups()
        return backend
    group = ProcessGroup(backend, options.process_group.get_group_store())
    group.bound_device_id = options.process_group.bound_device_id
    return group


def _create_backend(options: Any, backend_options: object) -> Backend:
    place = (options.group_rank, options.group_size)
    members = options.global_ranks_in_group
    if options.enable_reconfigure:
        return ReconfigurableBackend(options.store, *place, options.timeout)
    if isinstance(backend_options, GroupHandle):
        native = backend_options
    elif members and (world := _find_backend(dist.group.WORLD)) is not None:
        native = world.native.sub_group(members, options.group_id)
    else:
        native = join_through(options.store, *place, options.timeout, is_default_group=not members)
    return Backend(native, *place, options.timeout)


def _replace_shared_world(shared: dist.ProcessGroup, backend: Backend) -> ProcessGroup:
    """The other back end cannot go on without the lost rank, so from now on SparCML serves every device."""
    name = shared.group_name
    world = ProcessGroup(backend, shared.get_group_store())
    distributed_c10d._cleanup_process_group_global_state(shared)
    world._set_group_name(name)
    config = str(distributed_c10d.BackendConfig(NAME))
    distributed_c10d._register_pg_in_world(world, NAME, shared.get_group_store(), name, config, add_to_default_tag=True)
    distributed_c10d._update_default_pg(world)
    return world


@atexit.register
def _leave_all() -> None:
    for backend in reversed(list(_backends.values())):
        backend.shutdown()
