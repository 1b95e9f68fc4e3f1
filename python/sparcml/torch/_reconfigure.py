"""PyTorch's experimental `reconfigure`, in which the program says who the ranks are, and each configuration is a new group."""

import secrets
from datetime import timedelta
from typing import Any, NoReturn

from torch._C._distributed_c10d import ErrorType, PrefixStore, Store

from ._backend import Backend
from ._handles import GroupHandle
from ._rendezvous import join_through
from ._work import Completer, Work


class _NoGroup(GroupHandle):
    def __init__(self) -> None:
        pass

    def __getattr__(self, name: str) -> NoReturn:
        raise RuntimeError("This group was made with enable_reconfigure, and has no ranks until it has been reconfigured.")

    def set_timeout(self, timeout: timedelta) -> None:
        pass

    def leave(self) -> None:
        pass


class ReconfigurableBackend(Backend):
    """As with Gloo, the ranks meet through PyTorch's store, and a handle only tells them apart."""

    supports_reconfigure = True

    def __init__(self, store: Store, rank: int, size: int, timeout: timedelta) -> None:
        super().__init__(_NoGroup(), rank, size, timeout)
        self._store = store
        self._handle = f"sparcml:{rank:06}:{secrets.token_hex(8)}"

    def get_reconfigure_handle(self) -> str:
        return self._handle

    def get_error(self) -> ErrorType:
        """Errors are raised by the calls that they concern."""
        return ErrorType.SUCCESS

    def reconfigure(self, opts: Any) -> Work:
        """It blocks until the new group has formed. Calls in flight fail."""
        handles = opts.handles if isinstance(opts.handles, list) else sorted(opts.handles)
        if handles.count(self._handle) != 1 or len(set(handles)) != len(handles):
            raise ValueError(f"The {len(handles)} handles have to differ from each other, and to include this rank's own.")
        rank = handles.index(self._handle)
        store = PrefixStore(f"reconfigure/{opts.uuid}/", self._store)
        if store.add(f"taken/{rank}", 1) > 1:
            raise RuntimeError(f"The uuid {opts.uuid} is already used. Each reconfiguration needs a new one.")

        self.shutdown()
        self.native = _NoGroup()
        self._completer = Completer()
        self.native = join_through(store, rank, len(handles), opts.timeout or self._options._timeout, is_default_group=False)
        self.set_timeout(self._options._timeout)
        self.take_place(rank, len(handles))
        return self.work("reconfigure", [], [], None, None)
