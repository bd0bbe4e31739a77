"""Watching episodes: `simenv render`, and the recordings that the report plays."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from PIL import Image

from evaluation.closed_loop import screening
from evaluation.closed_loop.conditions import CONDITION, bounds, describe, same
from evaluation.closed_loop.episodes import Cell, DrivingRig, Task, play
from evaluation.closed_loop.setup import make_rig, only_planner, replay_command, require_caution
from evaluation.inputs import PathLike, as_list
from evaluation.lineup import Lineup
from evaluation.runs.result import Result
from evaluation.runs.workers import one_thread
from scenarios.checks import require_choice, require_count, require_number
from scenarios.recordings.reading import Columns, Reading
from scenarios.scene import PHYSICS_DT
from simenv.forecasting import PredictorError
from simenv.observation import Arrays
from simenv.rendering.output import Output
from simenv.rendering.video import write_video
from simenv.rendering.view import ENDINGS, View, view_of
from simenv.risk import measure
from simenv.timing import STRIDE

WORST_EPISODES = 6
REPLAY_VERSION = 1
FINAL_HOLD_STEPS = 10
NEAR_M = 130.0

logger = logging.getLogger("simenv")


def render(
    predictor: Any = "kalman-cv",
    *,
    scenario: Any = None,
    data: Any = None,
    sensor: Any = "camera",
    noise_scale: float = 1.0,
    planner: Any = "sampling",
    risk_weight: float | None = None,
    caution: float | None = None,
    delay: float = 0.0,
    traffic: str = "reactive",
    engine: str = "fast",
    parameters: Mapping[str, Any] | None = None,
    episode: int = 0,
    seed: int = 0,
    at: float | None = None,
    recordings: Any = (),
    units: str | None = None,
    columns: Columns | None = None,
    rate: float | None = None,
    device: str = "auto",
    out: PathLike | None = None,
) -> pl.DataFrame:
    """Show one episode in a window, or write it to .mp4, .gif or .png. Returns its measures.

    A .png is the frame `at` that many seconds, by default the one with the least TTC.
    """
    require_count("episode", episode, 0)
    require_number("at", at or 0.0)
    path = None if out is None else Path(out).expanduser()
    if path:
        require_choice("file type", path.suffix.lower(), (".mp4", ".gif", ".png"))
        path.parent.mkdir(parents=True, exist_ok=True)
    reading = Reading.of(as_list(recordings), units, columns, rate)
    lineup = Lineup.of(
        predictor,
        sensor,
        noise_scale,
        scenario or ("cut-in" if data is None else "replay"),
        data,
        reading,
    )
    chosen = [lineup.predictors, lineup.scenarios, lineup.sensors, lineup.noise_scales]
    if any(len(each) > 1 for each in chosen):
        raise ValueError(
            "render shows one episode, so it takes one predictor, scenario, sensor and noise scale."
        )
    rig = make_rig(
        lineup,
        planner=planner,
        parameters=parameters,
        engine=engine,
        traffic=traffic,
        delay=delay,
        seed=seed,
        device=device,
    )[0]
    if caution is not None:
        require_caution(rig)
    cell = Cell(*(next(iter(each)) for each in chosen), only_planner(rig, "render"), risk_weight, caution)  # type: ignore[call-arg, arg-type]
    with one_thread():
        views, measures = record(rig, Task(cell), episode)
    _show(views, path, at)
    return pl.DataFrame([measures]).fill_nan(None)


def record(rig: DrivingRig, task: Task, episode: int) -> tuple[list[View], dict[str, float]]:
    """A view for every physics step, each with the latest forecast, and the episode's measures."""
    simulation, decisions = rig.simulation(task, 1), []

    def watch(observation: Arrays) -> None:
        decisions.append(
            view_of(
                simulation.perception,
                0,
                simulation.scenes[0],
                observation,
                getattr(simulation.planner, "plan", None),
            )
        )

    if errors := play(simulation, [rig.episode(task, episode)], watch):
        raise PredictorError(errors[0])
    log = simulation.log(0)
    views = [
        replace(decisions[min(step // STRIDE, len(decisions) - 1)], states=states, time_s=step * PHYSICS_DT)
        for step, states in enumerate(log.states)
    ]
    views[-1] = replace(views[-1], ending=ENDINGS.get(simulation.outcomes[0], ""))
    return views, measure(log)


def record_worst(rig: DrivingRig, result: Result) -> dict[str, Any]:
    """The hardest crashes, then the closest calls, each beside the predictor that did best in that
    episode.
    """
    episodes = screening.ranked(result.episodes).drop_nulls("collision")
    ranked = episodes.sort(
        bounds(),
        -pl.col("impact_speed").fill_null(-1.0),
        "min_ttc",
        maintain_order=True,
    )
    ranked = ranked.unique(("scenario", "episode"), keep="first", maintain_order=True)
    share = -(-WORST_EPISODES // max(episodes["scenario"].n_unique(), 1))
    pairs = []
    for row in ranked.filter(pl.int_range(pl.len()).over("scenario") < share).head(WORST_EPISODES).to_dicts():
        shared = same({name: row[name] for name in ("scenario", "episode", *CONDITION)})
        rivals = episodes.filter(*shared, pl.col("predictor") != row["predictor"])
        rivals = rivals.sort("collision", bounds(), -pl.col("driving_score"), maintain_order=True)
        try:
            sides = [_side(rig, result.manifest, each) for each in (row, *rivals.head(1).to_dicts())]
        except PredictorError as error:
            logger.warning("An episode could not be recorded for the report. %s", error)
            continue
        title = f"{row['scenario']}, episode {row['episode']}, {describe(row, len(rig.planners))}"
        pairs.append({"title": title, "sides": sides})
    return {"format_version": REPLAY_VERSION, "episodes": pairs}


def _side(rig: DrivingRig, manifest: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    task = Task(Cell(*(row[name] for name in Cell._fields)), calibrated_caution=row.get("calibrated_caution"))
    views, measures = record(rig, task, row["episode"])
    scene, blame = views[0].scene, f", due to {row['blame']}" if row["blame"] else ""
    if row.get("careful_avoids") is not None:
        blame += f"; the careful driver {'avoids it' if row['careful_avoids'] else 'crashes too'}"
    return {
        "predictor": row["predictor"],
        "outcome": f"crash at {measures['impact_speed']:.1f} m/s{blame}"
        if measures["collision"]
        else f"no crash, least TTC {measures['min_ttc']:.1f} s",
        "command": replay_command(manifest, row),
        "lanes": [
            (lane.centre, lane.width, lane.start - scene.origin_x, lane.end - scene.origin_x)
            for lane in scene.road.lanes
        ],
        "frames": [_frame(view) for view in (*views[:-1:STRIDE], views[-1])],
    }


def _frame(view: View) -> dict[str, Any]:
    def listed(values: np.ndarray, digits: int = 1) -> list:
        return values.astype(float).round(digits).tolist()

    near = np.abs(view.states[:, 0] - view.states[0, 0]) < NEAR_M
    tracks, seen = np.flatnonzero(view.probabilities.any(1)), view.detections[:, -1]
    return {
        "cars": listed(np.column_stack([view.states, view.sizes])[near], 2),
        "detections": listed(seen[~np.isnan(seen[:, 0])]),
        "forecasts": listed(view.means[tracks, view.probabilities[tracks].argmax(1), :15:2]),
        "plan": [] if view.plan is None else listed(view.plan[:15:2]),
        "ending": view.ending,
    }


def _show(views: list[View], path: Path | None, at: float | None) -> None:
    output = Output("rgb_array" if path else "human", needs_display=True)
    draw: Callable[..., Any] = output.render
    if path and path.suffix.lower() == ".png":
        closest = min(views[:-1:STRIDE], key=lambda view: (view.ttc, abs(view.time_s - 3.0)))
        Image.fromarray(
            draw(closest if at is None else views[min(round(at / PHYSICS_DT), len(views) - 1)])
        ).save(path)
    elif path:
        write_video(path, map(draw, views), round(1 / PHYSICS_DT))
    else:
        for view in views + views[-1:] * FINAL_HOLD_STEPS:
            draw(view, PHYSICS_DT)
            if output.window.closed:
                break
        output.close()
