"""Lost ranks, signals, forks and the interpreter's exit."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import unittest
from pathlib import Path

import ranks
import torch
import torch.distributed as dist
from ranks import check, flat, same_on_all_ranks
from torch.nn.parallel import DistributedDataParallel

import sparcml.torch


class Faults(unittest.TestCase):
    def test_a_lost_rank_is_named_and_the_survivors_regroup(self):
        def body(rank):
            dist.barrier()
            if rank == 0:
                os.kill(os.getpid(), signal.SIGKILL)
            with check.assertRaisesRegex(sparcml.torch.RankLostError, "Rank 0 was lost") as caught:
                dist.all_reduce(torch.ones(1))
            check.assertEqual([0], caught.exception.ranks)

            change = sparcml.torch.regroup(progress=rank)
            check.assertEqual(sparcml.torch.GroupChange(rank - 1, 2, lost_ranks=[0], leading_rank=1, greatest_progress=2), change)
            check.assertEqual((rank - 1, 2), (dist.get_rank(), dist.get_world_size()))
            dist.all_gather_object(gathered := [None, None], rank, dist.new_group([0, 1]))
            check.assertEqual([1, 2], gathered)

        ranks.run(3, body, statuses=[-signal.SIGKILL, 0, 0])

    def test_ddp_names_a_lost_rank_and_trains_on_in_a_new_wrapper(self):
        def body(rank):
            model = torch.nn.Linear(600, 2)
            optimizer = torch.optim.SGD(model.parameters(), 0.1)
            state = sparcml.torch.TopKState(k=4)

            def train(hooked: bool, dies: bool) -> None:
                wrapped = DistributedDataParallel(model)
                if hooked:
                    wrapped.register_comm_hook(state, sparcml.torch.top_k_hook)
                for step in range(4):
                    optimizer.zero_grad()
                    loss = wrapped(torch.rand(600)).sum()
                    if dies and step == 2:
                        os.kill(os.getpid(), signal.SIGKILL)
                    loss.backward()
                    optimizer.step()

            for hooked, victim in ((False, 3), (True, 2)):
                check.assertRaisesRegex(RuntimeError, f"Rank {victim} was lost", train, hooked, dies=rank == victim)
                sparcml.torch.regroup()
            train(hooked=True, dies=False)
            same_on_all_ranks(flat(model))

        ranks.run(4, body, statuses=[0, 0, -signal.SIGKILL, -signal.SIGKILL])

    def test_signals_stay_pythons_while_a_call_waits_and_other_threads_run(self):
        def body(rank):
            gloo = dist.new_group(backend="gloo")
            signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
            for number, error in ((signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)):
                if rank == 0:
                    # The timer's thread can send the signal only if the wait holds no GIL.
                    with check.assertRaises(error):
                        threading.Timer(0.2, os.kill, (os.getpid(), number)).start()
                        dist.all_reduce(torch.ones(100_000))
                dist.barrier(gloo)
                if rank == 1:
                    dist.all_reduce(both := torch.ones(100_000))
                    check.assertEqual(2, both[-1])
            dist.barrier()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            if rank == 0:
                signal.raise_signal(signal.SIGTERM)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        ranks.run(2, body, statuses=[-signal.SIGTERM, 0])

    def test_a_fork_exits_whatever_the_runtimes_threads_were_doing(self):
        def body(_):
            forking = threading.Event()
            forking.set()

            def keep_calling():
                while forking.is_set():
                    dist.all_reduce(torch.ones(4))

            caller = threading.Thread(target=keep_calling)
            caller.start()
            statuses = []
            for _ in range(12):
                if (child := os.fork()) == 0:
                    # C's exit, which a Python program ends with too. The alarm ends a child that hangs in it.
                    signal.alarm(10)
                    ctypes.CDLL(None).exit(7)
                statuses.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
            forking.clear()
            caller.join()
            check.assertEqual([7] * 12, statuses)

        ranks.run(1, body)

    def test_forks_and_an_exit_with_work_in_flight_neither_hang_nor_crash(self):
        launch = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--standalone", "--local-addr=127.0.0.1"]
        program = Path(__file__).with_name("forks_and_exits.py")
        ended = subprocess.run([*launch, program], capture_output=True, text=True, timeout=ranks.PATIENCE_SECONDS)
        self.assertEqual((0, 2), (ended.returncode, ended.stdout.count("summed 12")), ended.stderr)
        self.assertNotIn("Traceback", ended.stderr)
