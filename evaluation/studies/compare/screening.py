"""Road tests are also driven by the oracle and the careful driver, to say what could have been avoided."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import polars as pl

from evaluation.results.conditions import CONDITION, describe
from evaluation.runs.folder import key_of
from evaluation.studies.driving.description import Cell, DrivingStudy
from evaluation.studies.driving.drive import Drive
from evaluation.studies.driving.playing import Episode
from simenv.loop.simulation import Simulation
from simenv.perception.forecasting import Forecaster
from simenv.planners import make_planner, sees_the_truth

NO_APPROVAL = "This is a simulation of our reading of these tests, and no type approval."


class OracleDrive(Drive):
    """With the cell's sensor and planner, at the default caution and without delay."""

    scores_forecasts: ClassVar[bool] = False

    def simulation(
        self, study: DrivingStudy, episode: Episode, batch: int, clean: bool = False, oracle: bool = False
    ) -> Simulation:
        return super().simulation(study, episode, batch, clean, oracle=True)


class CarefulDrive(Drive):
    scores_forecasts: ClassVar[bool] = False

    def simulation(
        self, study: DrivingStudy, episode: Episode, batch: int, clean: bool = False, oracle: bool = False
    ) -> Simulation:
        settings = replace(study.loop, delay_s=0.0, tracks=1)
        simulation = Simulation(episode.source, Forecaster("blind", "cpu"), settings, batch)
        make_planner("careful", simulation)
        return simulation


def screening_jobs(study: DrivingStudy, cell: Cell, count: int) -> dict[str, Drive]:
    """By driver. Cells that differ only in predictor share them."""
    source, jobs = study.sources[cell.scenario], dict[str, Drive]()
    if not getattr(source, "screened", False):
        return jobs
    shared = cell._replace(predictor="", risk_weight=None, caution=None)
    if source.scene(0, 0).scripts:
        own = shared._replace(sensor="", noise_scale=0.0, planner="")
        jobs["careful"] = CarefulDrive(own, key_of("careful", *own), count)
    if not sees_the_truth(study.planners[cell.planner]):
        jobs["oracle"] = OracleDrive(shared, key_of("oracle", *shared), count)
    return jobs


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
