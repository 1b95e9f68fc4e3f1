"""The back end: PyTorch's calls, mapped onto the C interface."""

import threading
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import torch
from torch import Tensor
from torch._C._distributed_c10d import Backend as BaseBackend

from .._header import constant
from .._runtime import is_forked
from ._dynamo import never_compiled
from ._handles import GroupHandle
from ._monitored_barrier import monitored_barrier
from ._rows import all_reduce_rows
from ._task import Task
from ._tensors import Finish, block_table, check_plain, combine_locally, copy_back, on_host, operation_number, reducible, type_number
from ._work import Completer, Work

NAME = "sparcml"


class _Watcher(threading.local):
    # While it is a list, it gets each work that this thread starts.
    works: list[Work] | None = None


watcher = _Watcher()


@never_compiled
class Backend(BaseBackend):
    """Each call has the form in which PyTorch's C++ makes it: lists with an item for each device of the process, and then the options."""

    # PyTorch's own answers to these ask the Python object, and so would call themselves until the stack overflows.
    supports_splitting = supports_coalescing = supports_time_estimate = False
    supports_shrinking = supports_reconfigure = supports_window = False

    def __init__(self, native: GroupHandle, rank: int, size: int, timeout: timedelta) -> None:
        super().__init__(rank, size)
        self.native = native
        self.place = (rank, size)
        # Whether it has joined a running group, and has not taken that group's state yet.
        self.is_newcomer = False
        self._options = BaseBackend.Options(NAME, timeout)
        self._completer = Completer()
        self._calls = 0
        self._monitored_barriers = 0
        self.set_timeout(timeout)

    def rank(self) -> int:
        return self.place[0]

    def size(self) -> int:
        return self.place[1]

    def getBackendName(self) -> str:
        return NAME

    @property
    def options(self) -> BaseBackend.Options:
        return self._options

    def _get_sequence_number_for_group(self) -> int:
        return self._calls

    def set_timeout(self, timeout: timedelta) -> None:
        self.native.set_timeout(timeout)
        self._options._timeout = timeout

    def shutdown(self) -> None:
        if is_forked():
            return
        self.native.leave()
        self._completer.stop(seconds=1)

    def take_place(self, rank: int, size: int) -> None:
        """After a regroup. The survivors may have begun different numbers of monitored barriers."""
        self.place = (rank, size)
        self.is_newcomer = False
        self._monitored_barriers = 0

    def abort(self) -> None:
        self.shutdown()

    def work(self, name: str, tasks: list[Task], outputs: list[Tensor], finish: Finish, opts: object) -> Work:
        work = self._started(name, Work(self.native, self._completer, tasks, outputs, finish))
        work.options = opts
        # The caller of an asynchronous call may never wait for it, and its results still have to arrive.
        if getattr(opts, "asyncOp", True):
            self._completer.add(work)
        return work

    def barrier(self, opts: Any) -> Work:
        # As with Gloo, earlier calls have ended once a barrier has.
        earlier = list(self._completer.unfinished.values())
        task = self.native.start("Barrier", opts.timeout.total_seconds())
        barrier = self.work("barrier", [task], [], lambda: [work.settle() for work in earlier], opts)
        # The call itself keeps to the options' timeout, and can tell who was missing.
        barrier.options = None
        return barrier

    def monitored_barrier(self, opts: Any, wait_all_ranks: bool = False) -> None:
        # A program's own tags are not negative, and a rank that was late for one barrier must not pass the next with that message.
        self._monitored_barriers += 1
        monitored_barrier(self, opts.timeout, wait_all_ranks, tag=-self._monitored_barriers)

    def allreduce(self, tensors: list[Tensor], opts: Any) -> Work:
        operation = operation_number(opts.reduceOp)
        if len(tensors) == 1:
            return self.all_reduce(tensors[0], operation, opts)
        _check_alike(tensors)
        work = self.all_reduce(combine_locally(tensors, opts.reduceOp), operation, opts)
        return self._copied_into(tensors, work.outputs * len(tensors), work, opts)

    def all_reduce(self, tensor: Tensor, operation: int, opts: object = None) -> Work:
        if tensor.is_sparse:
            task, finish = all_reduce_rows(self.native, tensor, operation)
            return self.work("sparse_all_reduce", [task], [tensor], finish, opts)
        host = reducible(tensor)
        task = self.native.start("AllReduce", host.data_ptr(), host.numel(), type_number(host), operation, holds=host)
        return self.work("all_reduce", [task], [tensor], None if host is tensor else copy_back([tensor], [host]), opts)

    def allreduce_coalesced(self, tensors: list[Tensor], opts: Any) -> Work:
        """Each tensor is a call of its own, so where two share memory, one call must not read what the other has written."""
        storages = [tensor.untyped_storage()._cdata for tensor in tensors if not tensor.is_sparse]
        apart = tensors if len(set(storages)) == len(storages) else [tensor.detach().clone() for tensor in tensors]
        work = self._together([self.allreduce([tensor], opts) for tensor in apart], opts)
        return work if apart is tensors else self._copied_into(tensors, apart, work, opts)

    def reduce(self, tensors: list[Tensor], opts: Any) -> Work:
        host = reducible(_only(tensors))
        how = (type_number(host), operation_number(opts.reduceOp), self._root_of(opts))
        task = self.native.start("Reduce", host.data_ptr(), host.numel(), *how, holds=host)
        return self.work("reduce", [task], tensors, copy_back(tensors, [host]), opts)

    def broadcast(self, tensors: list[Tensor], opts: Any) -> Work:
        if not 0 <= opts.rootTensor < len(tensors):
            raise ValueError(f"The root's tensor is number {opts.rootTensor} of {len(tensors)}.")
        _check_alike(tensors)
        work = self.broadcast_from(self._root_of(opts), tensors[opts.rootTensor], opts)
        return work if len(tensors) == 1 else self._copied_into(tensors, work.outputs * len(tensors), work, opts)

    def broadcast_from(self, root: int, tensor: Tensor, opts: object = None) -> Work:
        host = on_host(tensor)
        task = self.native.start("Broadcast", host.data_ptr(), host.nbytes, root, holds=host)
        return self.work("broadcast", [task], [tensor], None if root == self.rank() else copy_back([tensor], [host]), opts)

    def all_gather_single(self, output: Tensor, input: Tensor, opts: Any) -> Work:
        self._check_blocks(whole=output, block=input)
        source = on_host(input)
        host = on_host(output)
        task = self.native.start("AllGather", source.data_ptr(), host.data_ptr(), source.nbytes, holds=(source, host))
        return self.work("all_gather", [task], [output], copy_back([output], [host]), opts)

    def all_gather_single_coalesced(self, outputs: list[Tensor], inputs: list[Tensor], opts: Any) -> Work:
        return self._together([self.all_gather_single(*pair, opts) for pair in zip(outputs, inputs, strict=True)], opts)

    def allgather(self, outputs: list[list[Tensor]], inputs: list[Tensor], opts: Any) -> Work:
        """With several inputs, each list of outputs gets them all, rank after rank."""
        if len(inputs) == 1:
            return self._all_gather_into(_only(outputs), on_host(inputs[0]), opts)
        if not inputs or len(outputs) != len(inputs):
            raise ValueError(f"An all_gather has a list of outputs for each input, not {len(outputs)} for {len(inputs)}.")
        works = [self.allgather([blocks[place :: len(inputs)]], [input], opts) for blocks in outputs for place, input in enumerate(inputs)]
        work = self._together(works, opts)
        work.value = outputs
        return work

    def allgather_coalesced(self, outputs: list[list[Tensor]], inputs: list[Tensor], opts: Any) -> Work:
        by_input = zip(zip(*outputs, strict=True), inputs, strict=True)
        works = [self.allgather([list(blocks)], [input], opts) for blocks, input in by_input]
        work = self._together(works, opts)
        work.value = [block for blocks in outputs for block in blocks]
        return work

    def reduce_scatter_single(self, output: Tensor, input: Tensor, opts: Any) -> Work:
        self._check_blocks(whole=input, block=output)
        host = reducible(output)
        task = self._start_reduce_scatter(host, reducible(input), opts)
        return self.work("reduce_scatter", [task], [output], copy_back([output], [host]), opts)

    def reduce_scatter_single_coalesced(self, outputs: list[Tensor], inputs: list[Tensor], opts: Any) -> Work:
        return self._together([self.reduce_scatter_single(*pair, opts) for pair in zip(outputs, inputs, strict=True)], opts)

    def reduce_scatter(self, outputs: list[Tensor], inputs: list[list[Tensor]], opts: Any) -> Work:
        """Blocks may differ in length, so each is padded to the longest."""
        output, blocks = _only(outputs), _only(inputs)
        self._check_count(blocks)
        _check_one_type([output, *blocks])
        if (own_length := blocks[self.rank()].numel()) != output.numel():
            raise ValueError(f"This rank's block has {own_length} values, and its output {output.numel()}.")
        padded = torch.nn.utils.rnn.pad_sequence([reducible(block).detach().view(-1) for block in blocks], batch_first=True)
        host = torch.empty_like(padded[0])
        task = self._start_reduce_scatter(host, padded, opts)
        return self.work("reduce_scatter", [task], [output], copy_back([output], [host[:own_length]]), opts)

    def alltoall(self, outputs: list[Tensor], inputs: list[Tensor], opts: Any) -> Work:
        return self._exchange("all_to_all", outputs, inputs, results=outputs, opts=opts)

    def all_to_all_single(self, output: Tensor, input: Tensor, output_rows: list[int], input_rows: list[int], opts: Any) -> Work:
        return self._exchange("all_to_all", self._split(output, output_rows), self._split(input, input_rows), results=[output], opts=opts)

    def gather(self, outputs: list[list[Tensor]], inputs: list[Tensor], opts: Any) -> Work:
        root = self._root_of(opts)
        blocks = _only(outputs) if self.rank() == root else []
        return self._exchange("gather", blocks or self._nothing(), self._nothing(but=(root, _only(inputs))), results=blocks, opts=opts)

    def gather_single(self, output: Tensor, input: Tensor, opts: Any) -> Work:
        return self.gather([self._split(output, [])] if self.rank() == opts.rootRank else [], [input], opts)

    def scatter(self, outputs: list[Tensor], inputs: list[list[Tensor]], opts: Any) -> Work:
        root = self._root_of(opts)
        blocks = _only(inputs) if self.rank() == root else self._nothing()
        return self._exchange("scatter", self._nothing(but=(root, _only(outputs))), blocks, results=outputs, opts=opts)

    def send(self, tensors: list[Tensor], destination: int, tag: int) -> Work:
        return self.send_to(destination, _only(tensors), _checked_tag(tag))

    def recv(self, tensors: list[Tensor], source: int, tag: int) -> Work:
        return self.receive_from(self._checked_rank(source, "source"), _only(tensors), _checked_tag(tag))

    def recv_anysource(self, tensors: list[Tensor], tag: int) -> Work:
        return self.receive_from(constant("ANY_SOURCE"), _only(tensors), _checked_tag(tag))

    def send_to(self, destination: int, tensor: Tensor, tag: int) -> Work:
        host = on_host(tensor)
        task = self.native.start("Send", host.data_ptr(), host.nbytes, self._checked_rank(destination, "destination"), tag, holds=host)
        return self._started("send", Work(self.native, None, [task], [tensor], finish=None))

    def receive_from(self, source: int, tensor: Tensor, tag: int) -> Work:
        host = on_host(tensor)
        task = self.native.start("Receive", host.data_ptr(), host.nbytes, source, tag, holds=host)
        return self._started("recv", Work(self.native, None, [task], [tensor], copy_back([tensor], [host])))

    def _started(self, name: str, work: Work) -> Work:
        self._calls += 1
        if torch._C._autograd._profiler_enabled():
            work.profile_as(f"{NAME}:{name}")
        if watcher.works is not None:
            watcher.works.append(work)
        return work

    def _start_reduce_scatter(self, host: Tensor, source: Tensor, opts: Any) -> Task:
        how = (type_number(host), operation_number(opts.reduceOp))
        return self.native.start("ReduceScatter", source.data_ptr(), host.data_ptr(), host.numel(), *how, holds=host)

    def _all_gather_into(self, blocks: list[Tensor], source: Tensor, opts: object) -> Work:
        """Blocks of different lengths need an all-to-all, which sends the input to each rank and not just once to each host."""
        if any(block.numel() != source.numel() for block in blocks):
            return self._exchange("all_gather", blocks, [source] * self.size(), results=blocks, opts=opts)
        self._check_count(blocks)
        _check_one_type([*blocks, source])
        for block in blocks:
            check_plain(block)
        gathered = torch.empty((self.size(), source.numel()), dtype=source.dtype, device="cpu")
        task = self.native.start("AllGather", source.data_ptr(), gathered.data_ptr(), source.nbytes, holds=(source, gathered))
        return self.work("all_gather", [task], blocks, copy_back(blocks, gathered.unbind()), opts)

    def _exchange(self, name: str, outputs: list[Tensor], inputs: list[Tensor], results: list[Tensor], opts: object) -> Work:
        """Sends each rank its input, and takes an output from each."""
        self._check_count(inputs)
        self._check_count(outputs)
        _check_one_type([*outputs, *inputs])
        sources = [on_host(block) for block in inputs]
        hosts = [on_host(block) for block in outputs]
        task = self.native.start("AllToAll", block_table(sources), block_table(hosts), holds=hosts)
        return self.work(name, [task], results, copy_back(outputs, hosts), opts)

    def _together(self, works: list[Work], opts: object) -> Work:
        tasks = [task for work in works for task in work.tasks]
        outputs = [output for work in works for output in work.outputs]
        return self.work("coalesced", tasks, outputs, lambda: [work.wait() for work in works], opts)

    def _copied_into(self, tensors: list[Tensor], results: list[Tensor], work: Work, opts: object) -> Work:
        """Gives each tensor its result, once the work has made those."""

        def finish() -> None:
            work.wait()
            for tensor, result in zip(tensors, results, strict=True):
                tensor.copy_(result)

        return self.work("coalesced", work.tasks, tensors, finish, opts)

    def _root_of(self, opts: Any) -> int:
        return self._checked_rank(opts.rootRank, "root")

    def _checked_rank(self, rank: int, role: str) -> int:
        if not 0 <= rank < self.size():
            raise ValueError(f"The {role} is {rank}, and the ranks are 0 to {self.size() - 1}.")
        return rank

    def _check_count(self, blocks: Sequence[Tensor]) -> None:
        if len(blocks) != self.size():
            raise ValueError(f"A group of {self.size()} ranks needs as many inputs and outputs, not {len(blocks)}.")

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


def _check_one_type(blocks: Sequence[Tensor]) -> None:
    if len(types := {block.dtype for block in blocks if block.numel()}) > 1:
        raise ValueError(f"The tensors of one call have one type, not {' and '.join(sorted(map(str, types)))}.")


def _check_alike(tensors: Sequence[Tensor]) -> None:
    if not tensors:
        raise ValueError("The call has no tensor.")
    if len(tensors) > 1 and len(kinds := {f"{tensor.dtype} {tuple(tensor.shape)}" for tensor in tensors}) > 1:
        raise ValueError(f"A process's tensors in one call are alike, not {' and '.join(sorted(kinds))}.")


def _checked_tag(tag: int) -> int:
    if not 0 <= tag < 1 << 31:
        raise ValueError(f"A tag is from 0 to 2^31 - 1, not {tag}.")
    return tag


def _only(items: Sequence[Any]) -> Any:
    """PyTorch passes a list with an item for each device of the process."""
    if len(items) != 1:
        raise NotImplementedError(f"The sparcml back end takes one tensor from each process, not {len(items)}.")
    return items[0]
