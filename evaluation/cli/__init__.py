"""The `simenv` command."""

import logging
import os
import sys

from evaluation.cli.commands import app
from evaluation.cli.output import printable

BAD_INPUT = 2


def main() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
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
