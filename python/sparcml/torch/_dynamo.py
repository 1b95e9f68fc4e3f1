"""Keeps `torch.compile` out of the back end, which it would otherwise try to compile whenever a compiled model's DDP makes a call."""

from types import FunctionType
from typing import TypeVar

from torch._C._dynamo import eval_frame

Code = TypeVar("Code")

_SKIP_WITH_CALLEES = eval_frame._FrameExecStrategy(eval_frame._FrameAction.SKIP, eval_frame._FrameAction.SKIP)


def never_compiled(function_or_class: Code) -> Code:
    """As `torch.compiler.disable`, but that imports the compiler, which takes seconds, and wraps every call."""
    members = vars(function_or_class).values() if isinstance(function_or_class, type) else [function_or_class]
    for member in members:
        if isinstance(member, FunctionType):
            eval_frame.set_code_exec_strategy(member.__code__, _SKIP_WITH_CALLEES)
    return function_or_class
