"""Conditions on a run, for a user's CI."""

import operator
import re
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from evaluation.commands.against import no_worse
from evaluation.commands.report import open_run
from evaluation.inputs import PathLike, Several
from evaluation.results.conditions import POOLED, describe, is_bound
from evaluation.results.privilege import marks
from evaluation.results.result import Result
from scenarios.checks import require_choice

OPERATORS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_PATTERN = re.compile(
    r"(?:(.+):)?\s*(\w+)(?:@([\d.]+))?(?:\.(low|high))?\s*(<=|>=|<|>)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
)


class Condition(NamedTuple):
    text: str
    predictor: str | None
    metric: str
    horizon_s: float | None
    column: str
    sign: str
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Condition":
        match = _PATTERN.fullmatch(text.strip())
        if not match:
            raise ValueError(
                f"{text!r} is no condition. Write [predictor:]metric[@seconds][.low|.high] with <, "
                "<=, > or >= and "
                "a number, as in 'collision_rate<=0.05' or 'grip:rmse@5.high<6'."
            )
        predictor, metric, horizon, column, sign, bound = match.groups()
        return cls(
            text,
            predictor,
            metric,
            float(horizon) if horizon else None,
            column or "value",
            sign,
            float(bound),
        )


def gate(
    run: PathLike | Result, require: Several[str] = (), against: PathLike | Result | None = None
) -> pl.DataFrame:
    """Check a finished run. A predictor that failed in any episode fails the gate.

    Args:
        run: A run folder, or a result.
        require: Conditions such as "collision_rate<0.05". They apply to the pooled rows of every predictor
            but the bounds and the stored ones.
        against: An earlier comparison or benchmark. A measure fails if it is significantly worse on the
            shared episodes.

    Returns:
        A row for each check, with the column `passed`.
    """
    conditions = [Condition.parse(each) for each in ([require] if isinstance(require, str) else require)]
    if not conditions and against is None:
        raise ValueError("A gate needs a condition to require, or an earlier run to hold against.")
    result, earlier = (
        each if each is None or isinstance(each, Result) else open_run(each) for each in (run, against)
    )
    assert result is not None
    checks = [
        (f"{row['predictor']} never fails", row["error"], False)
        for row in result.tables["failures"].to_dicts()
    ]
    rows = result.rows
    if result.manifest["command"] == "benchmark":
        rows = rows.filter(scenario=POOLED, sensor=POOLED, planner=POOLED)
    if result.manifest["command"] == "planners":
        rows = rows.filter(pl.col("planner").is_in(result.manifest["settings"]["own"]))
    checks += [check for each in conditions for check in _meets(rows, each)]
    checks += no_worse(result, earlier) if earlier else []
    checks = checks or [("some predictor is tested", "the run has none of its own", False)]
    table = pl.DataFrame(checks, ["check", "found", "passed"], orient="row")
    for label, shown in marks(result.manifest).items():
        table = table.with_columns(pl.col("check").str.replace(f"{label},", f"{shown},", literal=True))
    return table


def _meets(rows: pl.DataFrame, condition: Condition) -> Iterator[tuple[str, str, bool]]:
    require_choice("metric", condition.metric, rows["metric"].unique(maintain_order=True))
    names = rows["predictor"].unique(maintain_order=True).to_list()
    if condition.predictor:
        require_choice("predictor", condition.predictor, names)
    names = (
        rows.filter(stored=False)["predictor"].unique(maintain_order=True).to_list()
        if "stored" in rows
        else names
    )
    wanted = (
        [condition.predictor]
        if condition.predictor
        else [name for name in names if not is_bound(name)] or names
    )
    rows = rows.filter(metric=condition.metric)
    horizons = rows["horizon_s"].unique().sort().to_list()
    if condition.horizon_s not in horizons:
        raise ValueError(
            f"Write {' or '.join(condition.metric + (f'@{each:g}' if each else '') for each in horizons)}."
        )
    rows = rows.filter(scenario=POOLED) if POOLED in rows["scenario"] else rows
    for name in wanted:
        own = rows.filter(pl.col("horizon_s").eq_missing(condition.horizon_s), predictor=name).to_dicts()
        if not own:
            yield f"{name}: {condition.text}", "no value", False
        for row in own:
            value, where = (
                row[condition.column],
                describe(row, rows["planner"].n_unique() if "planner" in row else 1),
            )
            where = f"{row['part']}, {where}" if "part" in row else where
            passed = value is not None and OPERATORS[condition.sign](value, condition.bound)
            found = "no value" if value is None else f"{value:.4g}"
            end = "high" if condition.sign.startswith("<") else "low"
            if passed and row[end] is not None and not OPERATORS[condition.sign](row[end], condition.bound):
                found += (
                    f", but that is not shown: its interval reaches {row[end]:.4g}, which .{end} would test"
                )
            yield f"{name}, {where}: {condition.text}", found, passed
