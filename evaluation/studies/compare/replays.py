"""The worst episodes of a comparison, recorded for the report to play."""

import json
import logging
from typing import Any

import numpy as np
import polars as pl

from evaluation.results.conditions import CONDITION, bounds, describe, same
from evaluation.results.episodes import ranked
from evaluation.results.result import Result
from evaluation.runs.folder import REPLAYS
from evaluation.runs.workers import Workers
from evaluation.studies.compare.description import Compare
from evaluation.studies.driving.description import Cell
from evaluation.studies.driving.drive import Drive
from evaluation.studies.driving.playback import record
from evaluation.studies.driving.render_command import render_command
from predictors.timing import steps_in
from scenarios.state import X
from simenv.perception.forecasting import PredictorError
from simenv.rendering.view import View
from simenv.world.timing import STRIDE

WORST_EPISODES = 6
REPLAY_VERSION = 1
NEAR_M = 130.0
SHOWN = slice(0, steps_in(3.0), 2)
"""The steps of a forecast or a plan that are kept."""

logger = logging.getLogger("simenv")


def keep_replays(workers: Workers[Compare], result: Result) -> None:
    if not workers.folder.temporary:
        workers.folder.write(REPLAYS, json.dumps(workers.call(record_worst, result)).encode())


def record_worst(study: Compare, result: Result) -> dict[str, Any]:
    """The hardest crashes, then the closest calls, each beside the predictor that did best in it."""
    episodes = ranked(result.episodes).drop_nulls("collision")
    worst = episodes.sort(
        bounds(),
        -pl.col("impact_speed").fill_null(-1.0),
        "min_ttc",
        maintain_order=True,
    )
    worst = worst.unique(("scenario", "episode"), keep="first", maintain_order=True)
    share = -(-WORST_EPISODES // max(episodes["scenario"].n_unique(), 1))
    pairs = []
    for row in worst.filter(pl.int_range(pl.len()).over("scenario") < share).head(WORST_EPISODES).to_dicts():
        shared = same({name: row[name] for name in ("scenario", "episode", *CONDITION)})
        rivals = episodes.filter(*shared, pl.col("predictor") != row["predictor"])
        rivals = rivals.sort("collision", bounds(), -pl.col("driving_score"), maintain_order=True)
        try:
            sides = [_side(study, result.manifest, each) for each in (row, *rivals.head(1).to_dicts())]
        except PredictorError as error:
            logger.warning("An episode could not be recorded for the report. %s", error)
            continue
        title = f"{row['scenario']}, episode {row['episode']}, {describe(row, len(study.planners))}"
        pairs.append({"title": title, "sides": sides})
    return {"format_version": REPLAY_VERSION, "episodes": pairs}


def _side(study: Compare, manifest: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    delay_s = manifest["delays"].get(row["predictor"])
    drive = Drive(Cell.of(row), calibrated_caution=row.get("calibrated_caution"), measured_delay_s=delay_s)
    views, measures = record(study, drive, row["episode"])
    scene, blame = views[0].scene, f", due to {row['blame']}" if row["blame"] else ""
    if row.get("careful_avoids") is not None:
        blame += f"; the careful driver {'avoids it' if row['careful_avoids'] else 'crashes too'}"
    return {
        "predictor": row["predictor"],
        "outcome": f"crash at {measures['impact_speed']:.1f} m/s{blame}"
        if measures["collision"]
        else f"no crash, least TTC {measures['min_ttc']:.1f} s",
        "command": render_command(manifest, row),
        "lanes": [
            (lane.centre, lane.width, lane.start - scene.origin_x, lane.end - scene.origin_x)
            for lane in scene.road.lanes
        ],
        "frames": [_frame(view) for view in (*views[:-1:STRIDE], views[-1])],
    }


def _frame(view: View) -> dict[str, Any]:
    def listed(values: np.ndarray, digits: int = 1) -> list:
        return values.astype(float).round(digits).tolist()

    near = np.abs(view.states[:, X] - view.states[0, X]) < NEAR_M
    tracks, seen = np.flatnonzero(view.probabilities.any(1)), view.detections[:, -1]
    return {
        "cars": listed(np.column_stack([view.states, view.sizes])[near], 2),
        "detections": listed(seen[~np.isnan(seen[:, X])]),
        "forecasts": listed(view.means[tracks, view.probabilities[tracks].argmax(1), SHOWN]),
        "plan": [] if view.plan is None else listed(view.plan[SHOWN]),
        "ending": view.ending,
    }
