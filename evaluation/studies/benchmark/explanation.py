"""What each part of a predictor is worth in everyday driving, from the drives of `explain`."""

from itertools import groupby
from typing import Any

import polars as pl

from evaluation.results.parts import EVERYDAY_PART
from evaluation.results.standings import FAILED
from evaluation.runs.folder import RunFolder
from evaluation.studies.benchmark.costs import Drives, Scale
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.jobs import entries_of
from evaluation.studies.benchmark.subsets import Subset

FILTER, HORIZON, NEIGHBOURS, MODES = "filter", "horizon", "neighbours", "modes"
PARTS = {"front_end=adaptive": FILTER, "horizon=1": HORIZON, "alone": NEIGHBOURS, "likeliest": MODES}
"""The part of a model that each option changes."""
SCHEMA = dict.fromkeys(("predictor", "part", "option"), pl.String) | dict.fromkeys(
    ("value", "low", "high"), pl.Float64
)
LEAST_SHOWN = 0.005
"""A gain is shown with two decimals."""
SUBJECTS = {
    FILTER: "its own filtering, against ours in front of it,",
    HORIZON: "its forecast beyond the first second",
    NEIGHBOURS: "its use of neighbours",
    MODES: "having more than one mode",
}


def explanation(folder: RunFolder, entrants: dict[str, Entrant], scale: Scale) -> pl.DataFrame:
    """For each predictor and option in `folder`, the everyday gain that is lost under that option."""
    entries = sorted(folder.manifest.get("explained", ()), key=_predictor_and_option)
    rows = []
    for (label, place), own in groupby(entries, _predictor_and_option):
        option = list(PARTS)[place]
        if entrants[label].status != FAILED:
            # The entrant's own costs are rounded as stored ones are, and would differ where nothing has
            # changed.
            whole = Drives(folder, entries_of(folder.manifest, EVERYDAY_PART.name, label))
            worth = scale.lead(whole, Drives(folder, list(own)), Subset())
            rows.append((label, PARTS[option], f"+{option}", *worth[:3]))
    return pl.DataFrame(rows, SCHEMA, orient="row")


def worth_in_words(table: pl.DataFrame, label: str) -> list[str]:
    """One sentence on the predictor with this `label`, if the `table` has it."""
    worths = [f"{SUBJECTS[row['part']]} {_figure(row)}" for row in table.filter(predictor=label).to_dicts()]
    return [f"What the parts of {label} are worth, in everyday gain: {'; '.join(worths)}."] if worths else []


def _figure(row: dict[str, Any]) -> str:
    if row["value"] is None:
        return "could not be measured"
    span = (
        ""
        if row["low"] is None or row["high"] - row["low"] < LEAST_SHOWN
        else f" ({row['low']:+z.2f} to {row['high']:+z.2f})"
    )
    return f"{row['value']:+z.2f}{span}"


def _predictor_and_option(entry: dict[str, Any]) -> tuple[str, int]:
    return entry["predictor"], list(PARTS).index(entry["change"])
