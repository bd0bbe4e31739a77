"""Holds a run against an earlier one, on the episodes that the two share."""

import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from evaluation.results.conditions import CONDITION, bounds, describe, same
from evaluation.results.episodes import BY_COST, COST, PAIRED, ranked
from evaluation.results.parts import COST_PARTS, EVERYDAY_PART
from evaluation.results.result import Result
from evaluation.runs.versions import LATER_SETTINGS, OBSERVATIONS, changed_parts
from evaluation.statistics.paired import SIGNIFICANCE, Difference, holm, paired_difference
from predictors.loading import BASELINE, predictor_names

MAY_DIFFER = (
    *("predictor", "scenario", "sensor", "noise_scale", "risk_weight", "caution", "delay", "blame"),
    "suite_version",
)
"""Between two runs whose episodes pair up."""
WHOLE = "the whole suite"
"""What the checks of the emergencies and of everyday driving are called, as released programs expect."""
LOWER_IS_BETTER = ("collision_rate", "at_fault_collision_rate", COST)


class Change(NamedTuple):
    """Of one metric: the new run's less the earlier one's."""

    subject: str
    metric: str
    difference: Difference

    def outcome(self, p: float) -> str:
        """In a word or two, given the adjusted `p`."""
        if p >= SIGNIFICANCE or not self.difference.value:
            return "no clear change"
        return "better" if (self.difference.value < 0) == (self.metric in LOWER_IS_BETTER) else "worse"


def no_worse(result: Result, earlier: Result) -> list[tuple[str, str, bool]]:
    """Each check, what it found, and whether it passed."""
    _require_comparable(result.manifest, earlier.manifest)
    if unpaired := _unpaired(result, earlier):
        return unpaired
    changes = list(
        (_in_benchmarks if result.manifest["command"] == "benchmark" else _in_comparisons)(result, earlier)
    )
    checks = []
    for change, p in zip(
        changes, holm(np.array([each.difference.p for each in changes])).tolist(), strict=True
    ):
        value, low, high = change.difference[:3]
        span = "" if low is None or high is None else f"{low:+.4f} to {high:+.4f}, "
        found = (
            "no value" if value is None else f"{value:+.4f} ({span}adjusted p {p:.2g}), {change.outcome(p)}"
        )
        passed = value is not None and change.outcome(p) != "worse"
        checks.append((f"{change.subject}: {change.metric} no worse", found, passed))
    return checks


def _unpaired(result: Result, earlier: Result) -> list[tuple[str, str, bool]]:
    """A failed check if a predictor that the user means to test has no partner, as when its label changed."""
    new, old = (
        _run(each).filter(~bounds())["predictor"].unique(maintain_order=True).to_list()
        for each in (result, earlier)
    )
    if len(new) == len(old) == 1:
        return []
    # Shipped predictors are references, unless there are no others. The baseline always is one.
    own = [each for each in new if each not in predictor_names()] or [
        each for each in new if each != BASELINE
    ]
    added, dropped = [each for each in own if each not in old], [each for each in old if each not in new]
    if not added or (added != own and not dropped):
        for label in (each for each in (*new, *old) if (each in new) != (each in old)):
            logging.getLogger("simenv").warning("%s is not in both runs, so it was not tested.", label)
        return []
    advice = (
        f"this run has {', '.join(new)}, and the earlier one {', '.join(old)}. Predictors pair up by their "
        f"labels. Give yours the label that it had, as in --predictor '{(dropped or ['mine'])[0]}=NEW', "
        "or in Python as the key of a dict."
    )
    return [(f"{', '.join(added)} is in both runs", advice, False)]


def _run(result: Result) -> pl.DataFrame:
    """Its episodes, without the stored ones of a benchmark."""
    return result.episodes.filter(stored=False) if "stored" in result.episodes else result.episodes


def _shared(new: pl.DataFrame, old: pl.DataFrame) -> pl.DataFrame:
    """Predictors pair up by name, or with each other if each run has just one besides the bounds."""
    new, old = (ranked(each).filter(~bounds()) for each in (new, old))
    several = max(new["predictor"].n_unique(), old["predictor"].n_unique()) > 1
    keys = [
        "scenario",
        "episode",
        *(name for name in CONDITION if name in new.columns),
        *["predictor"] * several,
    ]
    shared = new.join(old, keys, suffix="_old", nulls_equal=True, maintain_order="left")
    if shared.is_empty():
        raise ValueError(
            "The two runs share no episode: no predictor, scenario, sensor and noise scale is in both."
        )
    return shared.with_columns(predictor_old="predictor") if several else shared


def _in_comparisons(result: Result, earlier: Result) -> Iterator[Change]:
    shared, by_cost = (
        _shared(result.episodes, earlier.episodes),
        result.manifest.get(BY_COST) and earlier.manifest.get(BY_COST),
    )
    for _, part in shared.group_by("predictor", *CONDITION, maintain_order=True):
        row = part.row(0, named=True)
        runs = ((result, row["predictor"]), (earlier, row["predictor_old"]))
        for metric, column in (PAIRED | ({COST: COST} if by_cost else {})).items():
            change = paired_difference(
                *(part[name].to_numpy() for name in (column, f"{column}_old", "cluster"))
            )
            error = math.hypot(*(_calibration_error(*each, row, metric) for each in runs))
            subject = f"{row['predictor']}, {describe(row, shared['planner'].n_unique())}"
            yield Change(subject, metric, change.widened(error))


def _in_benchmarks(result: Result, earlier: Result) -> Iterator[Change]:
    """In each part that both have. The versions of the suite share only the emergencies."""
    runs, found = (result, earlier), list[Change]()
    same_version = result.manifest["digest"] == earlier.manifest["digest"]
    if all("calibration_errors" in each.tables for each in runs):
        found += _in_emergencies(runs, same_version)
    for part in COST_PARTS.values() if same_version else ():
        tables = [each.tables.get(f"{part.prefix}_episodes", pl.DataFrame()) for each in runs]
        if all(map(len, tables)):
            for (label,), own in _shared(*tables).group_by("predictor", maintain_order=True):
                clusters = own["cluster"].to_numpy() if "cluster" in own else np.arange(len(own))
                change = paired_difference(own[COST].to_numpy(), own[f"{COST}_old"].to_numpy(), clusters)
                found.append(
                    Change(f"{label}, {WHOLE if part == EVERYDAY_PART else part.name}", COST, change)
                )
    if not found:
        raise ValueError("The two runs share no part of the suite.")
    yield from found


def _in_emergencies(runs: tuple[Result, Result], same_version: bool) -> Iterator[Change]:
    for labels, part in _shared(*map(_run, runs)).group_by("predictor", "predictor_old", maintain_order=True):
        now, then = _columns(runs, labels, "calibration_errors", "collision_rate")
        # Within a version both found their caution on the same episodes, so that error is paired too.
        error = np.linalg.norm(now - then if same_version else np.concatenate([now, then]))
        change = paired_difference(
            part["collision"].to_numpy(), part["collision_old"].to_numpy(), np.arange(len(part))
        )
        yield Change(f"{labels[0]}, {WHOLE}", "collision_rate", change.widened(float(error)))


def _columns(runs: tuple[Result, Result], labels: tuple, table: str, name: str) -> list[np.ndarray]:
    return [
        run.tables[table].filter(predictor=label)[name].to_numpy()
        for run, label in zip(runs, labels, strict=True)
    ]


def _calibration_error(result: Result, predictor: str, row: dict[str, Any], metric: str) -> float:
    if (table := result.tables.get("calibration")) is None:
        return 0.0
    condition = {name: row[name] for name in CONDITION if name in table.columns}
    return table.filter(*same(condition), predictor=predictor)[f"{metric}_error"].item()


def _require_comparable(new: dict[str, Any], old: dict[str, Any]) -> None:
    if new["command"] != old["command"] or new["command"] not in ("compare", "benchmark"):
        raise ValueError("Only two runs of compare, or two of benchmark, can be held against each other.")
    # A later version of the suite depends on parts that an earlier one never used.
    shared = {name: each for name, each in new.get("versions", {}).items() if name in old.get("versions", {})}
    own = new | {"versions": shared} if new["command"] == "benchmark" else new
    _require_same_parts(changed_parts(old, own, OBSERVATIONS))
    now, was = (LATER_SETTINGS | each["settings"] for each in (new, old))
    differing = [name for name in now if name not in MAY_DIFFER and now[name] != was.get(name, now[name])]
    differing += ["data"] * (new["fingerprints"]["data"] != old["fingerprints"]["data"])
    suites = {each.get("emergency_digest", each.get("digest")) for each in (new, old)}
    if differing := differing or ["their suite"] * (len(suites) > 1):
        raise ValueError(f"The two runs differ in {', '.join(differing)}, so their episodes do not pair up.")
    # Only the sensors that both runs have are compared.
    if set(old["settings"]["sensor"]) & set(new["settings"]["sensor"]) - {"clean"}:
        _require_same_parts(changed_parts(old, own))


def _require_same_parts(changed: str) -> None:
    if changed:
        raise ValueError(
            f"The two runs come from releases of simenv that differ in their {changed}, so a change in the "
            "results need not be the predictor's. Run the earlier study again with this release."
        )
