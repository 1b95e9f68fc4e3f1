"""The process group: PyTorch's collectives, mapped onto the C interface."""

# The base class also has short forms of its methods. Only those that PyTorch's own code uses are kept.
# mypy: disable-error-code="override"

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NoReturn

import torch
import torch.distributed as dist
from torch import Tensor

from .._runtime import is_forked
from ._rows import all_reduce_rows
from ._task import Task
from ._tensors import Finish, block_table, copy_back, on_host, operation_number, reducible, type_number
from ._work import Completer, Work

# Leaving waits until the other ranks have read all that this one sent, and a frozen rank is given up sooner than this.
_LEAVE_SECONDS = 60


class ProcessGroup(dist.ProcessGroup):
    """What `init_process_group("sparcml")` and `new_group` create. PyTorch calls its methods, from Python and from C++."""

    def __init__(self, native: Task, rank: int, size: int, timeout: timedelta) -> None:
        super().__init__(rank, size)  # type: ignore[call-arg, arg-type]  # The stubs lack this form.
        self.native = native
        self.place = (rank, size)
        self._completer = Completer()
        self._name = self._description = ""
        self.set_timeout(timeout)

    def rank(self) -> int:
        return self.place[0]

    def size(self) -> int:
        return self.place[1]

    def name(self) -> str:
        return "sparcml"

    # C++ looks these up by its own names.
    getRank = rank
    getSize = size
    getBackendName = name

    def getGroupName(self) -> str:
        return self._name

    def setGroupName(self, name: str) -> None:
        self._name = name

    def getGroupDesc(self) -> str:
        return self._description

    def setGroupDesc(self, description: str) -> None:
        self._description = description

    def set_timeout(self, timeout: timedelta) -> None:
        Task("SetTimeout", self.native.handle, timeout.total_seconds()).wait()

    def shutdown(self) -> None:
        if is_forked():
            return
        Task("Leave", self.native.handle).wait(_LEAVE_SECONDS)
        self._completer.stop(seconds=1)

    abort = shutdown

    def work(self, tasks: list[Task], outputs: list[Tensor], finish: Finish, opts: object) -> Work:
        work = Work(self._completer, tasks, outputs, finish)
        # The caller of an asynchronous call may never wait for it, and its results still have to arrive.
        if getattr(opts, "asyncOp", True):
            self._completer.add(work)
        return work

    def barrier(self, opts: Any = None) -> Work:
        seconds = opts.timeout.total_seconds() if opts else 0
        # As with Gloo, earlier calls have ended once a barrier has.
        earlier = list(self._completer.unfinished.values())
        return self.work([Task("Barrier", self.native.handle, seconds)], [], lambda: [work.settle() for work in earlier], opts)

    def allreduce(self, tensors: Any, opts: Any = dist.ReduceOp.SUM) -> Work:
        tensor = _only(tensors)
        operation = operation_number(getattr(opts, "reduceOp", opts))
        if tensor.is_sparse:
            task, finish = all_reduce_rows(self.native, tensor, operation)
            return self.work([task], [tensor], finish, opts)
        host = reducible(tensor)
        task = Task("AllReduce", self.native.handle, host.data_ptr(), host.numel(), type_number(host), operation, holds=host)
        return self.work([task], [tensor], None if host is tensor else copy_back([tensor], [host]), opts)

    def allreduce_coalesced(self, tensors: list[Tensor], opts: Any = dist.ReduceOp.SUM) -> Work:
        return self._together([self.allreduce(tensor, opts) for tensor in tensors], opts)

    def reduce(self, tensors: list[Tensor], opts: Any) -> Work:
        host = reducible(_only(tensors))
        how = (type_number(host), operation_number(opts.reduceOp), opts.rootRank)
        task = Task("Reduce", self.native.handle, host.data_ptr(), host.numel(), *how, holds=host)
        return self.work([task], tensors, copy_back(tensors, [host]), opts)

    def broadcast(self, tensors: Any, opts: Any = 0) -> Work:
        tensor = _only(tensors)
        host = on_host(tensor)
        root = getattr(opts, "rootRank", opts)
        task = Task("Broadcast", self.native.handle, host.data_ptr(), host.nbytes, root, holds=host)
        return self.work([task], [tensor], None if root == self.rank() else copy_back([tensor], [host]), opts)

    def all_gather_single(self, output: Tensor, input: Tensor, opts: Any = None) -> Work:
        self._check_blocks(whole=output, block=input)
        source = on_host(input)
        host = on_host(output)
        task = Task("AllGather", self.native.handle, source.data_ptr(), host.data_ptr(), source.nbytes, holds=(source, host))
        return self.work([task], [output], copy_back([output], [host]), opts)

    def all_gather_single_coalesced(self, outputs: list[Tensor], inputs: list[Tensor], opts: Any = None) -> Work:
        return self._together([self.all_gather_single(*pair, opts) for pair in zip(outputs, inputs, strict=True)], opts)

    def allgather(self, outputs: Any, inputs: Any, opts: Any = None) -> Work:
        blocks = outputs if isinstance(inputs, Tensor) else _only(outputs)
        return self.alltoall(blocks, [on_host(_only(inputs))] * self.size(), opts)

    def allgather_coalesced(self, outputs: list[list[Tensor]], inputs: list[Tensor], opts: Any = None) -> Work:
        by_input = zip(zip(*outputs, strict=True), inputs, strict=True)
        return self._together([self.allgather(list(blocks), input, opts) for blocks, input in by_input], opts)

    def reduce_scatter_single(self, output: Tensor, input: Tensor, opts: Any) -> Work:
        self._check_blocks(whole=input, block=output)
        source = reducible(input)
        host = reducible(output)
        how = (type_number(host), operation_number(opts.reduceOp))
        task = Task("ReduceScatter", self.native.handle, source.data_ptr(), host.data_ptr(), host.numel(), *how, holds=host)
        return self.work([task], [output], copy_back([output], [host]), opts)

    def reduce_scatter_single_coalesced(self, outputs: list[Tensor], inputs: list[Tensor], opts: Any) -> Work:
        return self._together([self.reduce_scatter_single(*pair, opts) for pair in zip(outputs, inputs, strict=True)], opts)

    def reduce_scatter(self, outputs: list[Tensor], inputs: list[list[Tensor]], opts: Any) -> Work:
        blocks = [block.detach().reshape(-1) for block in _only(inputs)]
        if len({len(block) for block in blocks}) > 1:
            self._refuse("reduce_scatter of blocks that differ in length")
        return self.reduce_scatter_single(_only(outputs), torch.cat(blocks), opts)

    def alltoall(self, outputs: list[Tensor], inputs: list[Tensor], opts: Any = None) -> Work:
        if len(outputs) != self.size() or len(inputs) != self.size():
            raise ValueError(f"A group of {self.size()} ranks needs as many inputs and outputs, not {len(inputs)} and {len(outputs)}.")
        if len(types := {block.dtype for block in [*outputs, *inputs] if block.numel()}) > 1:
            raise ValueError(f"The tensors of one call have one type, not {' and '.join(sorted(map(str, types)))}.")
        sources = [on_host(block) for block in inputs]
        hosts = [on_host(block) for block in outputs]
        task = Task("AllToAll", self.native.handle, block_table(sources), block_table(hosts), holds=hosts)
        return self.work([task], outputs, copy_back(outputs, hosts), opts)

    def all_to_all_single(self, output: Tensor, input: Tensor, output_rows: list[int], input_rows: list[int], opts: Any = None) -> Work:
        work = self.alltoall(self._split(output, output_rows), self._split(input, input_rows), opts)
        return self.work(work.tasks, [output], work.wait, opts)

    def gather(self, outputs: list[list[Tensor]], inputs: list[Tensor], opts: Any) -> Work:
        blocks = _only(outputs) if self.rank() == opts.rootRank else self._nothing()
        return self.alltoall(blocks, self._nothing(but=(opts.rootRank, _only(inputs))), opts)

    def gather_single(self, output: Tensor, input: Tensor, opts: Any) -> Work:
        return self.gather([self._split(output, [])] if self.rank() == opts.rootRank else [], [input], opts)

    def scatter(self, outputs: list[Tensor], inputs: list[list[Tensor]], opts: Any) -> Work:
        blocks = _only(inputs) if self.rank() == opts.rootRank else self._nothing()
        work = self.alltoall(self._nothing(but=(opts.rootRank, _only(outputs))), blocks, opts)
        return self.work(work.tasks, outputs, work.wait, opts)

    def send(self, *_: object) -> NoReturn:
        self._refuse("send")

    def recv(self, *_: object) -> NoReturn:
        self._refuse("recv")

    def recv_anysource(self, *_: object) -> NoReturn:
        self._refuse("recv")

    recvAnysource = recv_anysource

    def monitored_barrier(self, *_: object, **__: object) -> NoReturn:
        self._refuse("monitored_barrier")

    def _get_backend(self, device: torch.device) -> NoReturn:
        self._refuse("batch_isend_irecv, or any other use of a device's own back end")

    def _refuse(self, what: str) -> NoReturn:
        raise NotImplementedError(f"The sparcml back end does not offer {what}. Use a group from new_group(backend='gloo') for it.")

    def _together(self, works: list[Work], opts: object) -> Work:
        tasks = [task for work in works for task in work.tasks]
        return self.work(tasks, [output for work in works for output in work.outputs], lambda: [work.wait() for work in works], opts)

    def _check_blocks(self, whole: Tensor, block: Tensor) -> None:
        if whole.dtype != block.dtype or whole.numel() != block.numel() * self.size():
            raise ValueError(
                f"{self.size()} blocks of {block.numel()} {block.dtype} values do not make {whole.numel()} {whole.dtype} values."
            )

    def _split(self, tensor: Tensor, rows: list[int]) -> list[Tensor]:
        if not rows and len(tensor) % self.size():
            raise ValueError(f"{len(tensor)} rows do not make equal blocks for {self.size()} ranks.")
        return list(tensor.detach().split(rows or [len(tensor) // self.size()] * self.size()))

    def _nothing(self, but: tuple[int, Tensor] | None = None) -> list[Tensor]:
        """An empty block for each rank, or for all but one."""
        blocks = [torch.empty(0, device="cpu")] * self.size()
        if but is not None:
            blocks[but[0]] = but[1]
        return blocks


def _only(items: Tensor | Sequence[Any]) -> Any:
    """PyTorch passes a list with an item for each device of the process."""
    if isinstance(items, Tensor):
        return items
    if len(items) != 1:
        raise NotImplementedError(f"The sparcml back end takes one tensor from each process, not {len(items)}.")
    return items[0]
