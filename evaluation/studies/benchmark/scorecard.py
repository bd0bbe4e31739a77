"""The benchmark's main table, with a line for each predictor."""

from typing import Any

import numpy as np
import polars as pl

from evaluation.results.conditions import POOLED
from evaluation.results.episodes import COST
from evaluation.results.parts import A39_PART, EVERYDAY_PART, CostPart
from evaluation.results.standings import FAILED
from evaluation.statistics.gain import everyday_gain
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.lineup import Lineup
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.benchmark.suite import SCREEN
from evaluation.studies.compare import column
from predictors.loading import BASELINE
from predictors.timing import DT, HORIZON

PLACE = {"predictor": pl.String, "stored": pl.Boolean, "status": pl.String}
PLACE |= {"rank": pl.Int64, "rank_worst": pl.Int64, "tied_with": pl.List(pl.String)}  # type: ignore[dict-item]
WHOLE_NUMBERS = ("_rank", "_rank_worst", "_tier")
"""The endings of such columns."""
OF_A_PART = ("nll_3s", "coverage_90_3s")
OF_THE_A39 = ("a39_error_ratio", "a39_rmse", "a39_nll", "a39_coverage_90", "a39_lane_change_ap")
"""In the open loop, at 5 s."""
FIGURES = {
    "calm_progress": ("calm_progress", None),
    "calm_phantom_brakes": ("calm_phantom_brakes", None),
    "impact_speed": ("impact_speed", None),
    "rmse_3s": ("rmse", 3),
    "nll_3s": ("nll", 3),
    "coverage_90_3s": ("coverage_90", 3),
}
"""Columns from the emergencies, and the metric and horizon of each."""
HARD_IMPACT = 0.9
Line = dict[str, Any]


def scorecard(lineup: Lineup, rows: pl.DataFrame) -> pl.DataFrame:
    """In the order of `lineup`, from its `rows`. Without the emergencies their columns are empty."""
    lines = []
    for entrant in lineup.order:
        own = rows.filter(predictor=entrant.label, scenario=POOLED, planner=POOLED)
        pooled = own.filter(sensor=POOLED).rows_by_key(["metric", "horizon_s"], named=True, unique=True)
        line = _emergencies(lineup, entrant, pooled)
        for part in lineup.by_cost:
            line |= _by_cost(lineup, part, entrant, pooled)
        line |= _open_loop(own) if EVERYDAY_PART in lineup.by_cost else {}
        if A39_PART in lineup.by_cost:
            line |= {name: pooled.get((name, HORIZON * DT), {}).get("value") for name in OF_THE_A39}
        lines.append(line)
    whole = {name: pl.Int64 for name in lines[0] if name == "n" or name.endswith(WHOLE_NUMBERS)}
    return pl.DataFrame(lines, dict.fromkeys(lines[0], pl.Float64) | PLACE | whole)


def following_gains(episodes: pl.DataFrame) -> pl.DataFrame:
    """The cost and the gain of each predictor in these `episodes` of car following, over all sensors."""
    drives = {name: part for (name,), part in episodes.group_by("predictor", maintain_order=True)}
    baseline, oracle = (column(drives[each], COST) for each in (BASELINE, SCREEN))
    rows = [
        (
            name,
            part[COST].mean() if COST in part else None,
            *everyday_gain(column(part, COST), baseline, oracle, part["cluster"].to_numpy()),
        )
        for name, part in drives.items()
    ]
    numbers = dict.fromkeys((COST, EVERYDAY_PART.gain, "low", "high"), pl.Float64)
    return pl.DataFrame(rows, {"predictor": pl.String} | numbers | {"n": pl.Int64}, orient="row")


def _emergencies(lineup: Lineup, entrant: Entrant, pooled: dict[Any, Line]) -> Line:
    crashes = pooled.get(("collision_rate", None), {})
    impacts = entrant.values("impact_speed", Subset()) if crashes else np.empty(0)
    impacts, timed = impacts[~np.isnan(impacts)], entrant.status != FAILED
    unplaced = {"predictor": entrant.label, "stored": entrant.stored, "status": entrant.status}
    return (
        dict.fromkeys(PLACE)
        | (lineup.emergencies[Subset()].place(entrant) if lineup.emergencies else unplaced)
        | {"collision_rate": crashes.get("value")}
        | {name: crashes.get(name) for name in ("low", "high", "n")}
        | {name: pooled.get(key, {}).get("value") for name, key in FIGURES.items()}
        | {"impact_speed_p90": float(np.quantile(impacts, HARD_IMPACT)) if len(impacts) else None}
        | {"forecast_ms": 1000.0 * lineup.folder.manifest["forecast_s"][entrant.label] if timed else None}
    )


def _by_cost(lineup: Lineup, part: CostPart, entrant: Entrant, pooled: dict[Any, Line]) -> Line:
    standings, gain = lineup.by_cost[part], pooled.get((part.gain, None), {})
    tiers = (number for number, tier in enumerate(standings.tiers(), 1) if entrant.label in tier)
    further = [f"{part.prefix}_{name}" for name in OF_A_PART]
    return {
        part.metric(COST): pooled.get((part.metric(COST), None), {}).get("value"),
        part.gain: gain.get("value"),
        **{f"{part.gain}_{end}": gain.get(end) for end in ("low", "high")},
        **{f"{part.prefix}_{name}": standings.place(entrant)[name] for name in ("rank", "rank_worst")},
        f"{part.prefix}_tier": next(tiers, None),
        **{name: pooled.get((name, None), {}).get("value") for name in further},
    }


def _open_loop(rows: pl.DataFrame) -> Line:
    last = rows.filter(metric="open_loop_rmse", horizon_s=HORIZON * DT)
    clean, rmse = pl.col("sensor") == "clean", pl.col("value").pow(2).mean().sqrt()
    return {
        "clean_rmse_5s": last.filter(clean).select(rmse).item(),
        "sensed_rmse_5s": last.filter(~clean).select(rmse).item(),
    }
