"""Runs PyTorch's own distributed_test against the back end, on four ranks: python conformance.py [unittest's arguments]

It prints each test's outcome, and exits with 1 if one fails.
"""

import collections
import importlib.util
import inspect
import os
import re
import sys
import types
import unittest

import torch

import sparcml.torch  # noqa: F401

# Tests are chosen by the back end's name while their module loads. So it loads as for Gloo, and then runs on SparCML.
os.environ |= {"BACKEND": "gloo", "WORLD_SIZE": "4", "GLOO_SOCKET_IFNAME": "lo"}
torch.set_num_threads(1)

# PyTorch's base class of tests derives from this package's, whose methods no test here calls.
if importlib.util.find_spec("expecttest") is None:
    sys.modules["expecttest"] = types.ModuleType("expecttest")
    sys.modules["expecttest"].TestCase = unittest.TestCase

from torch.testing._internal.distributed import distributed_test  # noqa: E402

distributed_test.BACKEND = os.environ["BACKEND"] = "sparcml"

NEEDS_GPU = re.compile(r"@(skip_if_no_gpu|skip_if_lt_x_gpu)")
IS_KEPT_FOR_MPI = re.compile(r"Only MPI supports (CPU )?all_to_all")

# Gloo lacks these calls, and SparCML has them.
for _, method in inspect.getmembers(distributed_test.DistributedTest._DistTestBase, inspect.isfunction):
    if IS_KEPT_FOR_MPI.match(getattr(method, "__unittest_skip_why__", "")):
        method.__unittest_skip__ = False


class Conformance(distributed_test.TestDistBackend, distributed_test.DistributedTest._DistTestBase):
    def setUp(self):
        source = inspect.getsource(getattr(type(self), self._testMethodName))
        # These would skip themselves, but only after their ranks have started.
        if NEEDS_GPU.search(source):
            self.skipTest("needs a GPU")
        os.environ["WORLD_SIZE"] = "8" if "@skip_if_small_worldsize" in source else "4"
        super().setUp()
        # This process never loads the runtime, so it can fork, which saves each rank PyTorch's import.
        self._start_processes(torch.multiprocessing.get_context("fork").Process)

    def run_test(self, test_name, parent_pipe):
        # These build their model only for a back end that they know by name. Their group, SparCML's, exists by now.
        if test_name.rpartition(".")[2].startswith("test_accumulate_gradients"):
            distributed_test.BACKEND = "gloo"
        super().run_test(test_name, parent_pipe)


def main() -> int:
    result = unittest.main(exit=False, verbosity=2).result
    failures = result.errors + result.failures
    print(f"{result.testsRun} tests: {result.testsRun - len(failures) - len(result.skipped)} passed")
    print(f"{len(failures)} failed:", *(test._testMethodName for test, _ in failures))
    for reason, count in collections.Counter(reason for _, reason in result.skipped).most_common():
        print(f"{count} skipped: {reason}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
