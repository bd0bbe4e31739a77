"""What the commands print. Results go to standard output, and everything else to standard error."""

import json
from typing import TYPE_CHECKING

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from evaluation.inputs import printable

if TYPE_CHECKING:
    import polars as pl

    from evaluation.results.result import Result

GATE_FAILED = 1
PIPE_WIDTH = 240
LISTED_CRASHES = 5


def say(text: str, error: bool = False) -> None:
    typer.echo(printable(text), err=error)


def print_json(document: object) -> None:
    typer.echo(json.dumps(document, allow_nan=False))


def print_table(frame: "pl.DataFrame") -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in frame.columns:
        table.add_column(name, overflow="fold")
    console = Console()
    console.width = console.width if console.is_terminal else PIPE_WIDTH
    narrow = (
        sum(max(len(name), *(len(str(cell)) for cell in frame[name])) + 3 for name in frame.columns)
        > console.width
    )
    for row in frame.rows():
        cells = [printable(str(cell)) for cell in row]
        table.add_row(
            *(Text(cell.replace(", ", ",").replace(" [", "\n[") if narrow else cell) for cell in cells)
        )
    console.print(table)


def print_result(result: "Result", as_json: bool, checks: "pl.DataFrame | None") -> None:
    from evaluation.reporting import REPORT
    from evaluation.reporting.tables import headline, lane_change_table

    for row in result.tables["failures"].unique("predictor", maintain_order=True).to_dicts():
        say(f"Warning: {row['predictor']} failed. {row['error']}", error=True)
    if as_json:
        print_json(result.to_json() | ({} if checks is None else {"gate": checks.to_dicts()}))
    elif result.manifest["command"] == "benchmark":
        _print_scorecard(result)
    else:
        if result.manifest["command"] == "compare" and len(result.manifest["settings"]["scenario"]) > 1:
            print_table(headline(result, pooled=False))
            say("Pooled over the scenarios:")
        print_table(headline(result))
        if len(changes := lane_change_table(result)):
            print_table(changes)
        key = "Brackets are 95% intervals."
        say("\n\n".join([*[key] * ("requirements" not in result.tables), *result.verdict]) + "\n")
        for command in (
            result.tables["crashes"]["command"].head(LISTED_CRASHES) if "crashes" in result.tables else ()
        ):
            say(command)
    if result.path:
        say(f"Report: {(result.path / REPORT).resolve()}", error=as_json)
    if checks is not None:
        finish_gate(checks, quiet=as_json)


def _print_scorecard(result: "Result") -> None:
    """The table, and the first answers. The report has the rest."""
    from evaluation.reporting.scorecard import legend, short_scorecard
    from evaluation.results.privilege import marked

    print_table(short_scorecard(marked(result)))
    say("\n\n".join([legend(result), *result.tables["brief"]["sentence"]]) + "\n")


def finish_gate(checks: "pl.DataFrame", quiet: bool) -> None:
    for check, found, passed in checks.rows():
        say(f"{'passed' if passed else 'FAILED'}  {check}: {found}", error=quiet)
    if not checks["passed"].all():
        raise typer.Exit(GATE_FAILED)
