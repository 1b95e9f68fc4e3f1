"""Importing this registers the `torch.distributed` back end "sparcml"."""

from ._elastic import Elastic
from ._group import ProcessGroup
from ._hook import TopKState, top_k_hook
from ._local_steps import DiLoCo, SparseLoCo
from ._membership import GroupChange, bytes_sent, join, register, regroup, waiting_nodes
from ._task import RankLostError
from ._weights import WeightSync, apply_delta, create_delta

__all__ = [
    "DiLoCo",
    "Elastic",
    "GroupChange",
    "ProcessGroup",
    "RankLostError",
    "SparseLoCo",
    "TopKState",
    "WeightSync",
    "apply_delta",
    "bytes_sent",
    "create_delta",
    "join",
    "regroup",
    "top_k_hook",
    "waiting_nodes",
]

register()
