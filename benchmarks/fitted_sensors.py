"""Fits sensors to simulated logs of two presets, and drives them: python benchmarks/fitted_sensors.py"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import evaluation
from evaluation.data.generated import generate
from scenarios import make_family
from simenv.sensors import make_sensor
from simenv.sensors.scan import GHOST_SLOTS
from simenv.sensors.sensor import Truth

DT = 0.1
PRESETS = ("kitti-lidar", "mono-camera")


def simulated_log(sensor, episodes, seed=0):
    """What `sensor` detects in so many `episodes` of highway traffic, beside the truth within 100 m."""
    tables = []
    for number, recording in enumerate(generate(make_family("highway"), episodes, "val", seed)):
        frames, count = int(recording.counts.min()), len(recording.ids)
        states = np.zeros((frames, count, 4), np.float32)
        states[..., :2] = np.stack([recording.track(each)[:frames] for each in range(count)], 1)
        sizes, ids = np.tile(recording.sizes, (frames, 1, 1)), np.tile(np.arange(count), (frames, 1))
        keys, steps = np.full(frames, 1000 * seed + number), np.arange(frames)
        seen = make_sensor(sensor).measure(Truth(states, sizes, ids, keys, steps, DT))
        truth = np.pad(states[..., :2], ((0, 0), (0, GHOST_SLOTS), (0, 0)), constant_values=np.nan)
        truth, measured = truth - states[:, :1, :2], seen.positions - states[:, :1, :2]
        measured[~seen.detected] = np.nan
        kept = (seen.detected | (np.linalg.norm(truth, axis=-1) < 100.0)) & (seen.ids != 0)
        columns = {
            "id": [f"{number}/{each}" for each in seen.ids[kept]],
            "t": 100.0 * number + DT * kept.nonzero()[0],
        }
        places = dict(
            zip(("true_x", "true_y", "x", "y"), np.hstack([truth[kept], measured[kept]]).T, strict=True)
        )
        tables.append(pl.DataFrame(columns | places).fill_nan(None))
    return pl.concat(tables)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in PRESETS:
            log, fitted = Path(folder) / "log.csv", Path(folder) / f"fitted-{name}.toml"
            simulated_log(name, 100).write_csv(log)
            evaluation.fit_sensor(log, fitted)
            options = {"scenario": "hazards", "episodes": 300, "blame": False, "batch": 100}
            print(evaluation.compare("imm", sensor=[name, fitted], **options).summary.rows())
