"""Runs PyTorch's test_c10d_gloo.py on SparCML: python gloo_suite.py FOLDER [PATTERN]

The folder is `test/distributed` of PyTorch's source, which no wheel has. It prints each test's outcome, and exits with 1 if one fails.
"""

import functools
import importlib.util
import os
import re
import sys
import types
import unittest

import torch
import torch.distributed as dist

import sparcml.torch

os.environ["GLOO_SOCKET_IFNAME"] = "lo"
torch.set_num_threads(1)

# PyTorch's base class of tests derives from this package's, whose methods no test here calls.
if importlib.util.find_spec("expecttest") is None:
    sys.modules["expecttest"] = types.ModuleType("expecttest")
    sys.modules["expecttest"].TestCase = unittest.TestCase

from torch.testing._internal import common_distributed  # noqa: E402

NEEDS_GPU = re.compile("cuda|gpu")

# Gloo's own devices and options, the exact words of its refusals, and a wrapper that PyTorch no longer has.
IS_ABOUT_GLOO = re.compile("multi_device_constructor|gloo_pg_timeout|_checks$|round_robin|logging_init")

# These make their groups in the tests' own process, which must not load the runtime before the others have forked.
RUNS_LAST = ("ReducerTest", "TimeoutTest")


def with_our_back_end(create):
    @functools.wraps(create)
    def create_ours(*arguments, **named):
        arguments = ["sparcml" if argument == "gloo" else argument for argument in arguments]
        return create(*arguments, **named | ({"backend": "sparcml"} if named.get("backend") == "gloo" else {}))

    return create_ours


def group_of_test(test, store, rank, world_size, opts):
    dist.init_process_group("sparcml", store=store, rank=rank, world_size=world_size)
    return dist.group.WORLD


def main(folder: str, pattern: str = "") -> int:
    sys.path.insert(0, folder)
    suite = importlib.import_module("test_c10d_gloo")
    dist.init_process_group = with_our_back_end(dist.init_process_group)
    dist.new_group = with_our_back_end(dist.new_group)
    suite.ProcessGroupGlooTest._create_process_group_gloo = group_of_test
    # Two tests of DDP make a device of Gloo's, and then do not use it.
    sparcml.torch._backend.Backend.create_device = lambda *_, **__: None
    fork = torch.multiprocessing.get_context("fork").Process
    common_distributed.MultiProcessTestCase._spawn_processes = lambda test: test._start_processes(fork)

    tests = [test for group in unittest.defaultTestLoader.loadTestsFromModule(suite) for test in group]
    on_cpu = [test for test in tests if not NEEDS_GPU.search(test.id())]
    chosen = [test for test in on_cpu if not IS_ABOUT_GLOO.search(test.id()) and re.search(pattern, test.id())]
    chosen.sort(key=lambda test: type(test).__name__ in RUNS_LAST)
    result = unittest.TextTestRunner(verbosity=2).run(unittest.TestSuite(chosen))
    print(f"{len(tests)} tests, of which {len(on_cpu)} name no GPU, and {len(chosen)} of those were chosen.")
    return 0 if result.wasSuccessful() else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
