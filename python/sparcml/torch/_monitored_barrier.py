"""PyTorch's `monitored_barrier`: each rank reports to rank 0, which waits only so long, and tells all of them who was missing.

Programs match the errors' text, so it begins as PyTorch's own does.
"""

import time
from datetime import timedelta
from typing import TYPE_CHECKING

import torch
from torch.distributed import DistBackendError

if TYPE_CHECKING:
    from ._backend import Backend

_NOBODY = -1


def monitored_barrier(backend: "Backend", timeout: timedelta, wait_all_ranks: bool, tag: int) -> None:
    if backend.rank() != 0:
        _report(backend, tag)
    else:
        is_unset = timeout < timedelta(0)
        _monitor(backend, backend.options._timeout if is_unset else timeout, wait_all_ranks, tag)


def _report(backend: "Backend", tag: int) -> None:
    """Rank 0 may itself come much later, so this waits for as long as any call does."""
    first_missing = torch.tensor(_NOBODY, device="cpu")
    failure = f"Rank {backend.rank()} successfully reached monitoredBarrier, but received errors while waiting for send/recv from rank 0."
    backend.send_to(0, torch.empty(0, device="cpu"), tag)
    try:
        backend.receive_from(0, first_missing, tag).wait()
    except DistBackendError as error:
        raise DistBackendError(f"{failure} {error}") from error
    if first_missing != _NOBODY:
        raise DistBackendError(f"{failure} Rank {int(first_missing)} did not come in time.")


def _monitor(backend: "Backend", timeout: timedelta, wait_all_ranks: bool, tag: int) -> None:
    others = range(1, backend.size())
    reports = {rank: backend.receive_from(rank, torch.empty(0, device="cpu"), tag) for rank in others}
    deadline = time.monotonic() + timeout.total_seconds()
    while time.monotonic() < deadline and not all(report.is_completed() for report in reports.values()):
        time.sleep(0.001)
    missing = [rank for rank, report in reports.items() if not report.is_success()]

    # A missing rank is told too, and so fails at once if it comes later. The others are waited for, lest this rank leave before they know.
    verdict = torch.tensor(missing[0] if missing else _NOBODY, device="cpu")
    verdicts = {rank: backend.send_to(rank, verdict, tag) for rank in others}
    for rank in others:
        if rank not in missing:
            verdicts[rank].settle()
    if missing:
        named = f"Ranks {', '.join(map(str, missing))}" if wait_all_ranks else f"Rank {missing[0]}"
        milliseconds = timeout / timedelta(milliseconds=1)
        raise DistBackendError(f"Rank 0 timed out in monitoredBarrier. {named} failed to pass monitoredBarrier in {milliseconds:g} ms.")
