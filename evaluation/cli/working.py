"""What surrounds a command's work."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

from evaluation.cli.output import say

FIRST_OF_ALL = "simenv.world."
"""If its kernels are not in the cache, none is."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def working() -> Iterator[None]:
    """Keeps what a user's code prints out of the results, and explains and shortens the wait for Numba."""
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, started: Any) -> None:
            if not self.given and started.data["dispatcher"].py_func.__module__.startswith(FIRST_OF_ALL):
                say("Compiling kernels. This takes about a minute, on the first run only.", error=True)
                self.given = True
                if usable_cores() > 1:
                    stack.enter_context(_warming_up())

        def on_end(self, _: object) -> None:
            pass

    with ExitStack() as stack, redirect_stdout(sys.stderr), event.install_listener("numba:compile", Notice()):
        yield


@contextmanager
def _warming_up() -> Iterator[None]:
    """Whatever the second process fails to compile, this one does when it gets there."""
    command, quiet = [sys.executable, "-P", "-m", "evaluation.cli.warm_up"], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()
