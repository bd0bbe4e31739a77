"""The `simenv` command."""

import atexit
import gc
import logging
import os
import sys

from evaluation.cli.commands import app
from evaluation.inputs import printable

BAD_INPUT = 2
COLLECT_EVERY = 200_000
"""Allocations. At Python's 700, a quarter of the time of the imports goes to collecting nothing."""


class _Warnings(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        """A warning may quote a user's file, whose escape codes must not reach the terminal."""
        return printable(f"Warning: {record.getMessage()}")


def main() -> None:
    gc.set_threshold(COLLECT_EVERY)
    atexit.register(gc.freeze)
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Warnings())
    logging.getLogger("simenv").addHandler(handler)
    try:
        app(prog_name="simenv")
    except Exception as error:
        expected = (
            isinstance(error, ValueError | OSError | ImportError | MemoryError)
            or type(error).__name__ == "PredictorError"
        )
        if not expected or os.environ.get("SIMENV_DEBUG"):
            raise
        print(f"Error: {printable(str(error) or type(error).__name__)}", file=sys.stderr)
        sys.exit(BAD_INPUT)
