"""Cleaned recordings as Parquet, keyed by the content of their source. It is safe to delete."""

import json
import logging
import os
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path

import polars as pl

from scenarios.recordings.recording import Dataset, Distortion, Recording
from scenarios.recordings.sheets import DAMAGE
from scenarios.recordings.splits import Splitting
from scenarios.road import Lane, Road

FORMAT_VERSION = 5
"""Raise it whenever reading or cleaning changes: entries of other versions are never opened."""

logger = logging.getLogger("simenv")


def home() -> Path:
    """The folder of the whole cache."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "highway-simenv"
    return Path(os.environ.get("SIMENV_CACHE") or usual)


def entry(key: str) -> Path:
    return home() / f"v{FORMAT_VERSION}-{key}"


def read(folder: Path) -> Dataset | None:
    """None if the entry is absent or damaged."""
    try:
        index = json.loads((folder / "index.json").read_text(encoding="utf-8"))
        parts = tuple(_read_recording(folder, *each) for each in enumerate(index["recordings"]))
        return Dataset(index["format"], parts, index["dropped"], tuple(index["notes"]), index["fingerprint"])
    except (ValueError, KeyError, TypeError, *DAMAGE):
        return None


def write(folder: Path, dataset: Dataset) -> None:
    try:
        if folder.parts[0] == "~":
            raise OSError("there is no home folder")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            draft = Path(scratch) / "entry"
            draft.mkdir()
            _write_dataset(draft, dataset)
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)
    except (OSError, pl.exceptions.PolarsError) as error:
        logger.warning("The cleaned data could not be cached (%s). SIMENV_CACHE sets the folder.", error)


def _write_dataset(folder: Path, dataset: Dataset) -> None:
    for number, each in enumerate(dataset.recordings):
        tracks = {"id": each.ids, "first": each.first_frame, "count": each.counts}
        tracks |= {"length": each.sizes[:, 0], "width": each.sizes[:, 1]}
        pl.DataFrame(tracks).write_parquet(folder / f"{number}-tracks.parquet")
        rows = pl.DataFrame({"xy": each.positions.ravel()})
        rows.write_parquet(folder / f"{number}-rows.parquet", compression="uncompressed", statistics=False)
    index = {
        "format_version": FORMAT_VERSION,
        "format": dataset.format,
        "dropped": dataset.dropped,
        "notes": dataset.notes,
        "fingerprint": dataset.fingerprint,
        "recordings": [
            {name: getattr(each, name) for name in ("name", "dt", "splitting", "distortion")}
            | {"road": asdict(each.road)}
            for each in dataset.recordings
        ],
    }
    (folder / "index.json").write_text(json.dumps(index), encoding="utf-8")


def _read_recording(folder: Path, number: int, facts: dict) -> Recording:
    tracks = pl.read_parquet(folder / f"{number}-tracks.parquet", glob=False)
    rows = pl.read_parquet(folder / f"{number}-rows.parquet", glob=False)["xy"].to_numpy(writable=True)
    road = Road(**facts["road"] | {"lanes": tuple(Lane(**lane) for lane in facts["road"]["lanes"])})
    ids, first, counts = (tracks[name].to_numpy(writable=True) for name in ("id", "first", "count"))
    sizes = tracks.select("length", "width").to_numpy(writable=True)
    arrays = (ids, first, counts, sizes, rows.reshape(counts.sum(), 2))
    distortion = facts["distortion"] and Distortion(*facts["distortion"])
    return Recording(facts["name"], facts["dt"], road, *arrays, Splitting(facts["splitting"]), distortion)
