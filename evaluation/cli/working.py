"""What surrounds a command's work."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import cache
from typing import Any

from evaluation.cli.output import say

FIRST_OF_ALL = "simenv.world."
"""If its kernels are not in the cache, none is."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def working(suite: bool = False) -> Iterator[None]:
    """Keeps what a user's code prints out of the results, and explains and shortens the wait for Numba.

    Args:
        suite: The work is a benchmark. Its episodes run in other processes, whose compiling is not seen here.
    """
    from numba.core import event

    @cache
    def begin_compiling() -> None:
        say("Compiling kernels. This takes about a minute, on the first run only.", error=True)
        if usable_cores() > 1:
            stack.enter_context(_warming_up(suite))

    class Notice(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith(FIRST_OF_ALL):
                begin_compiling()

        def on_end(self, _: object) -> None:
            pass

    with ExitStack() as stack, redirect_stdout(sys.stderr), event.install_listener("numba:compile", Notice()):
        if suite and _is_first_run():
            begin_compiling()
        yield


def _is_first_run() -> bool:
    from predictors.kernels.compiling import is_compiled
    from simenv.world.kernels import advance

    return not is_compiled(advance)


@contextmanager
def _warming_up(suite: bool) -> Iterator[None]:
    """Whatever the second process fails to compile, this one does when it gets there."""
    command, quiet = [sys.executable, "-P", "-m", "evaluation.cli.warm_up"], subprocess.DEVNULL
    command += ["suite"] if suite else []
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()
