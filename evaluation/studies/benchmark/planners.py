"""A user's planner beside the shipped ones, in the suite's episodes. Each part is a comparison of its own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import polars as pl

from evaluation.inputs import PathLike
from evaluation.results.conditions import POOLED
from evaluation.results.parts import A39_PART, COST_PARTS, DOWNLOAD, EMERGENCIES
from evaluation.results.result import Result
from evaluation.runs.folder import RunFolder
from evaluation.studies.benchmark.suite import FAMILIES, PLANNERS, Suite, suite_seed
from evaluation.studies.compare import REAL_ONLY, Compare, order_of_planners
from evaluation.studies.driving.description import Cell

COMMAND = "planners"
"""What the manifest calls such a run."""
SHIPPED = ("sampling", "idm", "mpc", "lane-change-mpc")


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial(Compare):
    """All planners meet the same scenes, and each keeps its own caution."""

    of_emergencies: bool = False

    screens: ClassVar[bool] = False
    """What can be avoided depends on the planner, so every road test counts."""

    def seed_of(self, cell: Cell) -> int:
        return suite_seed(self.seed, cell.sensor, PLANNERS[0] if self.of_emergencies else "")


def trials(
    suite: Suite, predictor: dict[str, Any], own: list[Any], out: PathLike | None, running: dict[str, Any]
) -> dict[str, Trial]:
    """The comparison in each part that `suite` has chosen.

    Args:
        suite: It gives the episodes.
        predictor: The one predictor, by its label.
        own: The user's planners.
        out: The folder that gets a run for each part.
        running: Options for all of them, such as the workers.
    """
    planners, found = [*own, *(each for each in SHIPPED if each not in own)], {}
    if not suite.chosen:
        raise ValueError(f"The A39 is not on this machine. Get it with `{DOWNLOAD}`.")
    for name in suite.chosen:
        options: dict[str, Any]
        if name == EMERGENCIES:
            sensors = list(dict.fromkeys(sensor for sensor, _ in suite.conditions))
            options = {
                "scenario": FAMILIES,
                "sensor": sensors,
                "episodes": suite.size,
                "parameters": REAL_ONLY,
            }
        else:
            part = COST_PARTS[name]
            options = {"scenario": part.families, "sensor": part.sensors, "episodes": suite.size_of(part)}
            options |= {"parameters": part.parameters, "data": suite.a39 if part == A39_PART else None}
        options |= {"seed": suite.seed, "batch": suite.batch, "blame": False, "out": out and Path(out) / name}
        found[name] = Trial(
            predictor, planner=planners, of_emergencies=name == EMERGENCIES, **options, **running
        )
    return found


def planners_result(folder: RunFolder, parts: dict[str, Result]) -> Result:
    """Of the run in `folder`, from the results of its `parts`. Every table gets the column `part`."""
    if not parts:
        raise folder.unfinished()

    def joined(tables: list[pl.DataFrame]) -> pl.DataFrame:
        named = [each.with_columns(part=pl.lit(name)) for name, each in zip(parts, tables, strict=True)]
        return pl.concat(named, how="diagonal_relaxed")

    sentences = [
        f"{COST_PARTS[name].title if name in COST_PARTS else name.capitalize()}. {each}"
        for name, result in parts.items()
        for each in order_of_planners(
            result.rows.filter(scenario=POOLED), result.tables["planner_differences"]
        )
    ]
    sentences.append(
        "Each planner keeps its own caution, so read its crashes beside its progress. The folder of "
        "each part has a report of its own, with every scenario and the worst episodes."
    )
    tables = {
        name: joined([each.tables[name] for each in parts.values()])
        for name in ("planner_differences", "failures")
    }
    rows, episodes = (
        joined([getattr(each, name) for each in parts.values()]) for name in ("rows", "episodes")
    )
    return Result(rows, folder.manifest, sentences, tables, episodes, folder.kept_path)
