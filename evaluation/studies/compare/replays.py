"""The worst episodes of a comparison, recorded for the report to play."""

import json
import logging
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from evaluation.results.conditions import CONDITION, bounds, describe, same
from evaluation.results.episodes import BY_COST, COST, ranked
from evaluation.results.result import Result
from evaluation.runs.folder import REPLAYS
from evaluation.runs.workers import Workers
from evaluation.studies.compare.description import Compare
from evaluation.studies.compare.example import example_episode
from evaluation.studies.driving.drive import Drive
from evaluation.studies.driving.playback import record
from evaluation.studies.driving.render_command import render_command
from predictors.timing import steps_in
from scenarios.scene import PHYSICS_DT
from scenarios.state import LENGTH, POSITION, SPEED, WIDTH, X, Y
from simenv.perception.forecasting import PredictorError
from simenv.rendering.view import View
from simenv.risk.crashes import STEADY, manoeuvre_before
from simenv.risk.log import EpisodeLog
from simenv.world.timing import STRIDE

WORST_EPISODES = 6
REPLAY_VERSION = 2
"""The player also takes version 1, which has no regions, futures, timeline or start."""
NEAR_M = 130.0
SHOWN = slice(0, steps_in(3.0), 2)
"""The steps of a forecast or a plan that are kept."""
REGIONS = [steps_in(each) - 1 for each in (1.0, 2.0, 3.0)]
LEAD_IN_S, SHOWN_BEFORE_S = 1.0, 3.0
"""Playing starts this long before the manoeuvre that ends in the crash, or else before the worst moment."""

logger = logging.getLogger("simenv")


def keep_replays(workers: Workers[Compare], result: Result, count: int = WORST_EPISODES) -> None:
    if workers.folder.temporary:
        return
    study, chosen = workers.study, _worst(workers.study, result, count)
    recorded = iter(workers.map(_recorded, [(result.manifest, row) for rows in chosen for row in rows]))
    kept = []
    for rows in chosen:
        sides, first = list(islice(recorded, len(rows))), rows[0]
        if errors := [each["error"] for each in sides if "error" in each]:
            logger.warning("An episode could not be recorded for the report. %s", errors[0])
        else:
            title = f"{first['scenario']}, episode {first['episode']}, {describe(first, len(study.planners))}"
            kept.append({"title": title, "sides": sides})
    document = {"format_version": REPLAY_VERSION, "episodes": kept}
    document |= {"example": example_episode(workers, result)} if result.manifest.get(BY_COST) else {}
    workers.folder.write(REPLAYS, json.dumps(document).encode())


def _worst(study: Compare, result: Result, count: int) -> list[list[dict[str, Any]]]:
    """The hardest crashes, then the closest calls or the costliest drives, each beside its best predictor."""
    by_cost = result.manifest.get(BY_COST)
    episodes = ranked(result.episodes).drop_nulls("collision")
    worst = episodes.filter(pl.col("predictor").is_in(list(study.predictors))).sort(
        bounds(),
        -pl.col("impact_speed").fill_null(-1.0),
        # A study in which every episode failed has no such column, and nor has an early suite.
        *[-pl.col("off_road").fill_null(0.0)] if "off_road" in episodes.columns else [],
        -(pl.col(COST) - pl.col(COST).min().over("scenario", "episode")) if by_cost else "min_ttc",
        maintain_order=True,
    )
    worst = worst.unique(("scenario", "episode"), keep="first", maintain_order=True)
    share = -(-count // max(episodes["scenario"].n_unique(), 1))
    pairs = []
    for row in worst.filter(pl.int_range(pl.len()).over("scenario") < share).head(count).to_dicts():
        shared = same({name: row[name] for name in ("scenario", "episode", *CONDITION) if name in row})
        rivals = episodes.filter(*shared, pl.col("predictor") != row["predictor"])
        best_first = pl.col(COST) if by_cost else -pl.col("driving_score")
        rivals = rivals.sort("collision", bounds(), best_first, maintain_order=True)
        pairs.append([row, *rivals.head(1).to_dicts()])
    return pairs


def _recorded(study: Compare, wanted: tuple[dict[str, Any], dict[str, Any]]) -> dict[str, Any]:
    try:
        return _side(study, *wanted)
    except PredictorError as error:
        return {"error": str(error)}


def _side(study: Compare, manifest: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    drive = Drive.again(manifest, row)
    cell, cost = drive.cell, f", driving cost {row[COST]:.2f}" if manifest.get(BY_COST) else ""
    views, measures = record(study, drive, row["episode"])
    scene, blame = views[0].scene, f", due to {row['blame']}" if row.get("blame") else ""
    blame += f", though {row['avoided_by']} avoids it with the same sensor" if row.get("avoided_by") else ""
    if row.get("careful_avoids") is not None:
        blame += f"; the careful driver {'avoids it' if row['careful_avoids'] else 'crashes too'}"
    seeded = manifest | {"settings": manifest["settings"] | {"seed": study.seed_of(cell)}}
    shown = (*views[:-1:STRIDE], views[-1])
    return {
        "predictor": row["predictor"],
        "outcome": f"crash at {measures['impact_speed']:.1f} m/s{blame}"
        if measures["collision"]
        else f"off the road{cost}"
        if measures["off_road"]
        else f"no crash, least TTC {measures['min_ttc']:.1f} s{cost}",
        "command": render_command(seeded, row),
        "lanes": [
            (lane.centre, lane.width, lane.start - scene.origin_x, lane.end - scene.origin_x)
            for lane in scene.road.lanes
        ],
        "start": steps_in(max(_trouble_s(views, measures), 0.0)),
        "timeline": [_moment(view, measures["collision_partner"]) for view in shown],
        "frames": [_frame(view) for view in shown],
    }


def _trouble_s(views: list[View], measures: dict[str, float]) -> float:
    if not measures["collision"]:
        return min(views[::STRIDE], key=lambda view: view.ttc).time_s - SHOWN_BEFORE_S
    log = EpisodeLog(np.stack([view.states for view in views]), views[0].sizes, views[0].scene.road, 0.0)
    move = manoeuvre_before(log, len(views) - 1, int(measures["collision_partner"]))
    return views[-1].time_s - SHOWN_BEFORE_S if move.kind == STEADY else move.step * PHYSICS_DT - LEAD_IN_S


def _moment(view: View, partner: float) -> list[float | None]:
    """The ego's speed, and the speed of and gap to the vehicle that it hits, or else to its leader."""
    apart, reach = view.states[:, POSITION] - view.states[0, POSITION], (view.sizes + view.sizes[0]) / 2
    gaps = np.abs(apart[:, X]) - reach[:, LENGTH]
    ahead = np.where((apart[:, X] > 0) & (np.abs(apart[:, Y]) < reach[:, WIDTH]), gaps, np.inf)
    other = int(ahead.argmin() if np.isnan(partner) else partner)
    known = gaps[other] < NEAR_M and (other == partner or np.isfinite(ahead[other]))
    values = (view.states[other, SPEED], max(gaps[other], 0.0))
    return [
        round(float(view.states[0, SPEED]), 1),
        *(round(float(each), 1) if known else None for each in values),
    ]


def _frame(view: View) -> dict[str, Any]:
    def listed(values: np.ndarray, digits: int = 1) -> list:
        return values.astype(float).round(digits).tolist()

    near = np.abs(view.states[:, X] - view.states[0, X]) < NEAR_M
    tracks, seen = np.flatnonzero(view.probabilities.any(1)), view.detections[:, -1]
    likeliest = (tracks, view.probabilities[tracks].argmax(1))
    futures = view.true_future[:, 1:][:, SHOWN]
    regions = np.concatenate([each[likeliest][:, REGIONS] for each in (view.means, view.covariances)], -1)
    return {
        "cars": listed(np.column_stack([view.states, view.sizes])[near], 2),
        "detections": listed(seen[~np.isnan(seen[:, X])]),
        "forecasts": listed(view.means[likeliest][:, SHOWN]),
        "regions": listed(regions.reshape(-1, regions.shape[-1]), 3),
        "futures": [listed(each[~np.isnan(each[:, X])]) for each in futures],
        "plan": [] if view.plan is None else listed(view.plan[SHOWN]),
        "ending": view.ending,
    }
