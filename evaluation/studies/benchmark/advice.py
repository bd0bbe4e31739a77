"""What to try next. Each piece of advice names the evidence for it, and the most pressing comes first."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import polars as pl

from evaluation.results.parts import CONGESTED_PART, EVERYDAY_PART
from evaluation.results.standings import BOUND, FAILED, TOO_SLOW
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.explanation import FILTER, HORIZON, LEAST_SHOWN, MODES, NEIGHBOURS
from evaluation.studies.benchmark.lineup import Lineup
from evaluation.studies.benchmark.subsets import Subset
from predictors.adapters.filtered import FRONT_END
from predictors.checking.mistakes import WARNINGS
from predictors.loading import BASELINE
from simenv.risk.crashes import BRAKING, LANE_CHANGE

MOST_PIECES = 3
COVERAGE = "coverage_90_3s"
"""The scorecard's column for the emergencies, and the ending of those for the other parts."""
COVERAGES = (0.8, 0.97)
"""Outside this range, the share of the truth inside a 90% region is worth mending. Assumed."""
NOISE_FACTOR = 2.0
"""The shipped models' error at 5 s grows by less than this behind the sensors."""
LATER_S = 0.2
"""One step. A forecast that shows a manoeuvre this much later than the baseline's is late."""
FASTER_MPS = 1.0
"""A forecast that puts a braking vehicle's speed this much above the baseline's underrates the braking."""
FAR_BEHIND = -0.5
"""A gain. Only the steady forecasts among the shipped ones are under it."""
LATE = {
    BRAKING: ("braking", "Smooth its input less, or train on hard braking."),
    LANE_CHANGE: ("a cut-in", "Give lane changes more weight in training."),
}
HARMFUL = {
    FILTER: f"Keep our filter in front of it (+front_end={FRONT_END}), which gains {{:.2f}}.",
    HORIZON: "Mend its long horizon: constant velocity after the first second gains {:.2f}.",
    NEIGHBOURS: "Check how it reads its neighbours: it gains {:.2f} without them.",
    MODES: "Check the probabilities of its modes: the likeliest alone gains {:.2f}.",
}
IDLE = {
    NEIGHBOURS: "Let it read the cars ahead, which tell when a leader will slow. They earn it nothing yet.",
    HORIZON: "Work on its forecast beyond the first second, which does no better than constant velocity.",
}
Tables = dict[str, pl.DataFrame]


def advice(lineup: Lineup, entrant: Entrant, tables: Tables) -> Iterator[str]:
    """For one `entrant` of `lineup`, from the `tables` of the run."""
    if entrant.status == FAILED:
        yield "Run simenv check on it, which shows the failure on a few simple scenes."
    elif entrant.status == BOUND:
        yield "Nothing: a bound only shows what a forecast can be worth."
    else:
        yield from islice(_pieces(lineup, entrant, tables), MOST_PIECES)


def _pieces(lineup: Lineup, entrant: Entrant, tables: Tables) -> Iterator[str]:
    label = entrant.label
    line = tables["scorecard"].row(by_predicate=pl.col("predictor") == label, named=True)
    worths = (
        tables["explanation"].filter(predictor=label).drop_nulls("low").to_dicts()
        if "explanation" in tables
        else []
    )
    findings = [each for each in lineup.folder.manifest.get("findings", ()) if each["predictor"] == label]
    if any(each["kind"] not in WARNINGS for each in findings):
        yield "First mend what simenv check found. Its message says how."
    yield from (
        HARMFUL[row["part"]].format(-row["value"])
        for row in sorted(worths, key=lambda row: row["value"])
        if row["high"] <= -LEAST_SHOWN
    )
    clean, sensed = line.get("clean_rmse_5s"), line.get("sensed_rmse_5s")
    remedy = f"Train it on noisy tracks with simenv train, or add +front_end={FRONT_END}."
    if clean and sensed and sensed > NOISE_FACTOR * clean:
        yield f"Sensor noise raises its error at 5 s from {clean:.1f} to {sensed:.1f} m. {remedy}"
    elif _at_home_in_congestion(line):
        yield "Train it on faster traffic: it drives like the baseline or better only below 20 m/s."
    elif entrant.status == TOO_SLOW:
        yield f"It slows the car down where nothing happens, by false alarms or a very wide spread. {remedy}"
    if lineup.emergencies and lineup.emergencies[Subset()].beats(BASELINE, label):
        yield from islice(_lateness(tables["misjudgements"].filter(predictor=label)), 1)
    yield from _spread(line)
    yield from (
        IDLE[row["part"]]
        for row in worths
        if row["part"] in IDLE and row["low"] < LEAST_SHOWN and row["high"] > -LEAST_SHOWN
    )
    if "explanation" in tables and not worths:
        yield "Add --explain, to see what its filter, its horizon, its neighbours and its modes are worth."
    if lineup.settings["quick"]:
        yield "Leave out --quick: the whole suite tells more predictors apart."
    elif not lineup.folder.manifest.get("on_data"):
        yield "Add --data with a recording, to see whether this holds behind real drivers."


def _spread(line: dict[str, Any]) -> Iterator[str]:
    """Only the emergencies can show too wide a region, as a sound one holds about 98% of calm driving."""
    least, most = COVERAGES
    coverages = [line[name] for name in line if name.endswith(COVERAGE) and line[name] is not None]
    if coverages and min(coverages) < least:
        yield f"Its 90% region holds {min(coverages):.0%} of the truth. Widen it; +std_scale tries a factor."
    elif (line[COVERAGE] or 0.0) > most:
        yield f"Its 90% region holds {line[COVERAGE]:.0%} of the truth. Narrow it; +std_scale tries a factor."


def _at_home_in_congestion(line: dict[str, Any]) -> bool:
    congested, everyday = line.get(f"{CONGESTED_PART.gain}_high"), line.get(f"{EVERYDAY_PART.gain}_high")
    return congested is not None and everyday is not None and everyday < FAR_BEHIND and congested > 0.0


def _lateness(misjudged: pl.DataFrame) -> Iterator[str]:
    """The rows are in the order of their crashes, the most first."""
    for row in misjudged.drop_nulls(["late_s", "baseline_late_s"]).to_dicts():
        if row["manoeuvre"] in LATE and (later := row["late_s"] - row["baseline_late_s"]) >= LATER_S:
            event, remedy = LATE[row["manoeuvre"]]
            yield f"In its crashes it shows {event} {later:.1f} s later than {BASELINE}. {remedy}"
        faster = (row["speed_error"] or 0.0) - (row["baseline_speed_error"] or 0.0)
        if row["manoeuvre"] == BRAKING and faster >= FASTER_MPS:
            yield (
                f"Forecast that braking goes on: before its crashes, the leader's speed is "
                f"{faster:.1f} m/s higher in its forecast than in that of {BASELINE}."
            )
