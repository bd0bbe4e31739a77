"""Road tests are also driven by the oracle and the careful driver, to say what could have been avoided."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from evaluation.closed_loop.conditions import CONDITION, describe
from evaluation.closed_loop.episodes import CAREFUL, ORACLE, DrivingRig, Task
from evaluation.lineup import key_of
from evaluation.runs.folder import RunFolder
from simenv.planners import sees_the_truth

FLAGS = {ORACLE: "avoidable", CAREFUL: "careful_avoids"}
"""The column of the episodes that each probe fills."""
NO_APPROVAL = "This is a simulation of our reading of these tests, and no type approval."


def probes(rig: DrivingRig, task: Task) -> dict[str, tuple[str, Task]]:
    """The key and task of each probe that a cell needs. Cells that differ only in predictor share them.

    The oracle has the cell's sensor and planner, at the default caution and without delay.
    """
    source, cell = rig.sources[task.cell.scenario], task.cell
    if not getattr(source, "screened", False):
        return {}
    shared = cell._replace(predictor="", risk_weight=None, caution=None)
    cells = (
        {CAREFUL: shared._replace(sensor="", noise_scale=0.0, planner="")}
        if source.scene(0, 0).scripts
        else {}
    )
    cells |= {} if sees_the_truth(rig.planners[cell.planner]) else {ORACLE: shared}
    return {name: (key_of(name, *each), Task(each, probe=name)) for name, each in cells.items()}


def flags(folder: RunFolder, cell: dict[str, Any], count: int) -> list[pl.Series]:
    return [
        (folder.read(key, count)["collision"].head(count) == 0).alias(FLAGS[name])
        for name, key in cell.get("probes", {}).items()
    ]


def ranked(episodes: pl.DataFrame) -> pl.DataFrame:
    """Without the measures of episodes that even the oracle crashes in."""
    if "avoidable" not in episodes.columns:
        return episodes
    kept = pl.col("avoidable").fill_null(True)
    labels = ("noise_scale", "risk_weight", "caution", "calibrated_caution", "^parameter_.*$")
    return episodes.with_columns(
        pl.when(kept).then(pl.col(pl.Float64).exclude(labels)), pl.when(kept).then("blame")
    )


def against_the_careful_driver(episodes: pl.DataFrame) -> pl.DataFrame:
    """Counts for each predictor, road test and condition. `episodes` are `ranked`."""
    avoidable = pl.col("avoidable") if "avoidable" in episodes.columns else pl.lit(True)
    return (
        episodes.drop_nulls("careful_avoids")
        .with_columns(left_out=~avoidable.fill_null(True))
        .group_by("predictor", "scenario", *CONDITION, maintain_order=True)
        .agg(
            episodes=pl.len(),
            left_out=pl.col("left_out").sum(),
            crashes=(pl.col("collision") == 1).sum(),
            careful_avoids=((pl.col("collision") == 1) & pl.col("careful_avoids")).sum(),
        )
    )


def sentences(counts: pl.DataFrame) -> Iterator[str]:
    for values, part in counts.group_by(*CONDITION, maintain_order=True):
        totals = part.group_by("predictor", maintain_order=True).agg(pl.col(pl.UInt32).sum()).to_dicts()
        name = describe(dict(zip(CONDITION, values, strict=True)), counts["planner"].n_unique())
        avoided = [
            f"{row['careful_avoids']:,} of {row['predictor']}'s {row['crashes']:,}"
            for row in totals
            if row["crashes"]
        ]
        yield (
            f"With {name}, {totals[0]['left_out']:,} of {totals[0]['episodes']:,} road-test episodes are "
            "not ranked, as even the oracle crashes in them."
            + f" The careful driver, who sees the truth, avoids {', '.join(avoided)} crashes."
            * bool(avoided)
        )
    yield NO_APPROVAL
