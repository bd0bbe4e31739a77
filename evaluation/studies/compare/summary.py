"""From episodes to estimates and paired differences."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import polars as pl

from evaluation.results.conditions import CONDITION, POOLED, SWEPT, same
from evaluation.results.episodes import AVOIDED, CAUSES, COST, PAIRED, REPLAY, ranked
from evaluation.results.privilege import marked
from evaluation.results.result import CELL, DIFFERENCE, ESTIMATE, Result
from evaluation.runs.folder import RunFolder
from evaluation.statistics.gain import everyday_gain
from evaluation.statistics.intervals import (
    Estimate,
    frequency_interval,
    mean_interval,
    per_cluster,
    rate_interval,
)
from evaluation.statistics.paired import paired_difference, with_holm
from evaluation.studies.compare import screening
from evaluation.studies.compare.calibrated import Calibrated, column
from evaluation.studies.compare.verdict import verdict
from evaluation.studies.driving.misjudgements import misjudgements
from evaluation.studies.driving.tables import LABELS, failures, read_episodes
from evaluation.studies.score.summary import estimates
from predictors.loading import BASELINE
from simenv.risk.cost import ALL_PARTS
from simenv.risk.log import HORIZONS_S

RATES = {
    "collision_rate": "collision",
    "at_fault_collision_rate": "at_fault_collision",
    "off_road_rate": "off_road",
    "critical_ttc_rate": "critical_ttc",
    "critical_drac_rate": "critical_drac",
    "comfort_rate": "comfortable",
    "merge_rate": "merged",
}
MEANS = (
    "progress", "driving_score", "min_ttc", "tet", "tit", "max_drac", "min_headway", "min_pet",
    "min_rss_margin", "impact_speed", "mean_speed", "phantom_brakes", "forecast_shift", "warning_brier",
    "warning_lead_s", "false_alarm_share", COST, *ALL_PARTS, "short_headway_share", "speed_swing_ratio",
    "lane_changes", "aborted_lane_changes", "min_gap_behind", "min_ttc_behind", "forced_braking",
)  # fmt: skip
SHARES = ("driving_score", "warning_brier", "false_alarm_share", "short_headway_share")
METRES_PER_100_KM = 1e5
METRES_PER_1000_KM = 1e6
GROUP = ("predictor", *CONDITION)
"""What one calibration holds for."""
Calibrations = dict[tuple, Calibrated]


def compare_result(folder: RunFolder, count: int | None = None) -> Result:
    """Of the first `count` episodes, or of as many as the run has finished."""
    if "episodes" not in folder.manifest:
        raise folder.unfinished()
    episodes = read_episodes(folder, folder.cells(), count or folder.manifest["episodes"])
    counted, calibrations = ranked(episodes), Calibrations()
    for entry in folder.manifest.get("calibration", []):
        group = {name: entry["cell"][name] for name in GROUP}
        hazards = counted.filter(*same(group)).with_columns(family="scenario")
        calibrations[tuple(group.values())] = Calibrated(folder, entry, hazards)
    rows, differences = summarise(counted, calibrations), _differences(counted, calibrations)
    scored = [
        {name: cell[name] for name in CELL} | row
        for cell in folder.manifest.get("open_loop", [])
        for row in estimates(folder.read(cell["key"], cell["samples"]).filter(metric="rmse"))
    ]
    tables = {
        "differences": differences,
        "failures": failures(episodes, LABELS),
        "open_loop": pl.DataFrame(scored, CELL | ESTIMATE),
    }
    tables |= _calibration_tables(calibrations) if calibrations else {}
    if counted["planner"].n_unique() > 1:
        tables["planner_differences"] = _differences(counted, calibrations, "planner")
    if "careful_avoids" in counted.columns:
        tables["careful_driver"] = screening.against_the_careful_driver(counted)
    if "manoeuvre" in counted.columns:
        tables["misjudgements"] = misjudgements(counted)
    shown = marked(Result(rows, folder.manifest, tables=tables))
    sentences = verdict(shown.rows, shown.tables, folder.manifest)
    unused = [name for name in SWEPT if episodes[name].is_null().all()]
    rows = rows.drop(unused)
    tables = {name: each.drop(unused, strict=False) for name, each in tables.items()}
    return Result(rows, folder.manifest, sentences, tables, episodes, folder.kept_path)


def summarise(episodes: pl.DataFrame, calibrations: Calibrations) -> pl.DataFrame:
    """Rows for each scenario, then pooled over them as "all"."""
    rows = []
    for table in (episodes, episodes.with_columns(scenario=pl.lit(POOLED))):
        for labels, part in table.group_by(*LABELS, maintain_order=True):
            calibrated = calibrations.get(part.select(GROUP).row(0))
            found = list(_metrics(part, calibrated))
            found += (
                [(name, None, each) for name, each in calibrated.metrics(part["scenario"][0])]
                if calibrated
                else []
            )
            found += [("everyday_gain", None, each) for each in _gain(part, table, labels) if not calibrated]
            rows += [
                (*labels, name, horizon, *each) for name, horizon, each in found if each.n or name in PAIRED
            ]
    return pl.DataFrame(rows, LABELS | ESTIMATE, orient="row")


def _gain(part: pl.DataFrame, episodes: pl.DataFrame, labels: tuple) -> Iterator[Estimate]:
    """If the baseline and the oracle drove the same episodes."""
    condition = dict(zip(LABELS, labels, strict=True))
    baseline, oracle = (
        episodes.filter(*same(condition | {"predictor": name})) for name in (BASELINE, "oracle")
    )
    if len(baseline) == len(oracle) == len(part):
        own, worst, best = (column(each, COST) for each in (part, baseline, oracle))
        yield everyday_gain(own, worst, best, part["cluster"].to_numpy())


def _metrics(
    part: pl.DataFrame, calibrated: Calibrated | None
) -> Iterator[tuple[str, float | None, Estimate]]:
    clusters = part["cluster"].rank("dense").to_numpy()

    def error(name: str) -> float:
        return float(np.linalg.norm(calibrated.shifts(name, part["scenario"][0]))) if calibrated else 0.0

    def totals(values: np.ndarray, weights: np.ndarray | float = 1.0) -> list[np.ndarray]:
        counts = np.where(np.isnan(values), 0.0, weights)
        return per_cluster(clusters, np.nan_to_num(values) * counts, counts)

    for metric, name in RATES.items():
        yield metric, None, rate_interval(*totals(column(part, name))).widened(error(name)).within(0.0, 1.0)
    for name in MEANS:
        found = mean_interval(*totals(column(part, name))).widened(error(name))
        top = 1.0 if name in SHARES else np.inf
        yield name, None, found if name == "min_rss_margin" else found.within(0.0, top)
    for name in ("rms_acceleration", "rms_jerk"):
        yield name, None, mean_interval(*totals(column(part, name) ** 2)).root()
    (brakes, counts), (metres, _) = (totals(column(part, name)) for name in ("hard_brakes", "distance_m"))
    yield (
        "hard_brakes_per_100km",
        None,
        frequency_interval(brakes, metres / METRES_PER_100_KM, int(counts.sum())),
    )
    if "replay_artefact" in part.columns:
        yield f"blame_{REPLAY}_rate", None, rate_interval(*totals(column(part, "replay_artefact")))
        for name, events in (("collisions", totals(column(part, "collision"))[0]), ("hard_brakes", brakes)):
            found = frequency_interval(events, metres / METRES_PER_1000_KM, int(counts.sum()))
            yield f"{name}_per_1000km", None, found
    # Without a single crash, all that is known of injuries is that they are no commoner than crashes.
    injuries = totals(column(part, "injury_risk"))
    found = mean_interval(*injuries) if injuries[0].any() else rate_interval(*injuries)
    yield "injury_risk", None, found.widened(error("injury_risk")).within(0.0, 1.0)
    yield (
        "failure_rate",
        None,
        rate_interval(*totals(part["error"].is_not_null().cast(pl.Float64).to_numpy())),
    )
    crashed, careful_avoids = column(part, "collision"), column(part, "careful_avoids")
    yield "unavoidable_rate", None, rate_interval(*totals(1.0 - column(part, "avoidable")))
    yield "preventable_collision_rate", None, rate_interval(*totals(crashed * careful_avoids))
    yield "careful_collision_rate", None, rate_interval(*totals(0.0 * crashed + 1.0 - careful_avoids))
    for cause in CAUSES if part["blame"].count() else ():
        blamed = part["blame"].eq_missing(cause).to_numpy() + 0.0 * column(part, "collision")
        yield f"blame_{cause}_rate", None, rate_interval(*totals(blamed))
    if "avoided_by" in part.columns and part["avoided_by"].count():
        avoided = (part["avoided_by"] != "").cast(pl.Float64).to_numpy()
        yield AVOIDED, None, rate_interval(*totals(avoided))
    for name in ("measurement_rmse", "estimate_rmse"):
        yield name, None, mean_interval(*totals(column(part, name) ** 2, column(part, "samples_now"))).root()
    for horizon in HORIZONS_S:
        samples = column(part, f"samples_{horizon}s")
        yield "rmse", horizon, mean_interval(*totals(column(part, f"rmse_{horizon}s") ** 2, samples)).root()
        for name, interval in (
            ("fde", mean_interval),
            ("nll", mean_interval),
            ("miss_rate", rate_interval),
            ("coverage_90", rate_interval),
        ):
            yield name, horizon, interval(*totals(column(part, f"{name}_{horizon}s"), samples))


def _differences(
    episodes: pl.DataFrame, calibrations: Calibrations, between: str = "predictor"
) -> pl.DataFrame:
    """Every pair of predictors, or of whatever they are `between`, with all else equal.

    They are pooled over the scenarios. Holm's correction spans all of a metric's pairs.
    """
    rows, paired = [], PAIRED | ({COST: COST} if COST in episodes.columns else {})
    for _, part in episodes.group_by(*(name for name in GROUP if name != between), maintain_order=True):
        for mine, theirs in combinations(part.partition_by(between, maintain_order=True), 2):
            clusters, labels = (
                mine["cluster"].rank("dense").to_numpy(),
                mine.select(list(LABELS)).row(0, named=True),
            )
            for metric, name in paired.items():
                found = paired_difference(mine[name].to_numpy(), theirs[name].to_numpy(), clusters)
                if calibrations:
                    one, other = (
                        calibrations[each.select(GROUP).row(0)].shifts(name) for each in (mine, theirs)
                    )
                    found = found.widened(float(np.linalg.norm(one - other)))
                rows.append((*(labels | {"scenario": POOLED}).values(), theirs[between][0], metric, *found))
    return with_holm(pl.DataFrame(rows, LABELS | DIFFERENCE, orient="row"))


def _calibration_tables(calibrations: Calibrations) -> dict[str, pl.DataFrame]:
    paces, curves = [], []
    for group, calibrated in calibrations.items():
        labels = dict(zip(GROUP, group, strict=True))
        errors = {
            f"{metric}_error": np.linalg.norm(calibrated.shifts(name)) for metric, name in PAIRED.items()
        }
        paces.append(labels | calibrated.pace() | errors)
        curves += [labels | point for point in calibrated.trade_off()]
    kinds = {name: LABELS[name] for name in GROUP}
    point = dict.fromkeys(("calibrated_caution", "calm_progress", "value", "low", "high"), pl.Float64)
    return {
        "calibration": pl.DataFrame(paces, schema_overrides=kinds),
        "nearby_cautions": pl.DataFrame(curves, kinds | point | {"n": pl.Int64}),
    }
