"""Work that a forked process cannot do itself.

A fork keeps the locks of polars's thread pool and none of its threads, so its next query waits for ever.
Gymnasium's and Stable-Baselines3's vector environments fork.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_CALL = """
import pickle, sys
out, sys.stdout = sys.stdout.buffer, sys.stderr
sys.path[:] = pickle.load(sys.stdin.buffer)
function, arguments = pickle.load(sys.stdin.buffer)
try:
    pickle.dump((function(*arguments), None), out)
except Exception as error:
    pickle.dump((None, error), out)
"""
_IMPORTED_BY = os.getpid()


def is_forked() -> bool:
    """Since this module was imported, or before that by `multiprocessing`."""
    process = multiprocessing.current_process()
    method = getattr(process, "_start_method", None) or multiprocessing.get_start_method(allow_none=True)
    return os.getpid() != _IMPORTED_BY or (multiprocessing.parent_process() is not None and method == "fork")


def safely(function: Callable[..., Result], *arguments: object) -> Result:
    """`function(*arguments)`, in a fresh interpreter if this one is a fork."""
    if not is_forked():
        return function(*arguments)
    given = pickle.dumps(sys.path) + pickle.dumps((function, arguments))
    done = subprocess.run(
        [sys.executable, "-P", "-c", _CALL], input=given, stdout=subprocess.PIPE, check=False
    )
    if done.returncode:
        raise OSError(f"The process that reads the data ended with the code {done.returncode}.")
    result, error = pickle.loads(done.stdout)
    if error is not None:
        raise error
    return result
