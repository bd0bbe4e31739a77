"""A run folder: a manifest, and results in shards that are each written whole or not at all."""

import hashlib
import io
import json
import logging
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import filelock
import polars as pl
import xxhash

from evaluation.inputs import PathLike, require_writable
from evaluation.runs.versions import LATER_SETTINGS, OBSERVATIONS, changed_parts, versions_of
from simenv.risk.log import Thresholds

FORMAT_VERSION = 2
MANIFEST, LOCK, SHARDS, REPLAYS = "manifest.json", ".lock", "shards", "replays.json"
KEY_DIGITS = 12
PACKAGES = ("highway-simenv", "gymnasium", "highway-env", "numba", "numpy", "polars", "torch")
IDENTITY = ("command", "settings", "thresholds", "fingerprints")
_SHARD = re.compile(r"(?P<key>\w+)-(?P<start>\d+)-(?P<stop>\d+)-[0-9a-f]{16}\.parquet")

logger = logging.getLogger("simenv")


class Identity(NamedTuple):
    """What makes two runs the same run."""

    command: str
    settings: dict[str, Any]
    fingerprints: dict[str, Any]
    parts: Iterable[str]
    """Those of ours that the results depend on."""


class Readable(Protocol):
    """A run folder, or results that were kept from one."""

    @property
    def manifest(self) -> dict[str, Any]: ...
    def read(self, key: str, total: int) -> pl.DataFrame: ...


def key_of(*parts: object) -> str:
    """A file name for a job's shards, whatever its labels hold."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:KEY_DIGITS]


class RunFolder:
    def __init__(self, path: Path, manifest: dict[str, Any], temporary: bool = False) -> None:
        self.path, self.manifest, self.temporary = path, manifest, temporary
        self.closed: ValueError | None = None
        """Why no results may be added, if none may."""
        self._shards: dict[str, dict[tuple[int, int], Path]] = {}
        for file in sorted((path / SHARDS).glob("*.parquet")):
            if match := _SHARD.fullmatch(file.name):
                self._shards.setdefault(match["key"], {})[int(match["start"]), int(match["stop"])] = file

    @classmethod
    def open(cls, path: PathLike) -> "RunFolder":
        file = Path(path) / MANIFEST
        if not file.is_file():
            raise FileNotFoundError(f"{path} is no run folder: it has no {MANIFEST}.")
        try:
            manifest = json.loads(file.read_text(encoding="utf-8-sig"))
            version = int(manifest["format_version"])
            missing = version <= FORMAT_VERSION and [key for key in IDENTITY if key not in manifest]
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise ValueError(f"{file} is damaged ({error}). The shards beside it are untouched.") from error
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, newer than {FORMAT_VERSION}. Upgrade simenv."
            )
        if missing:
            raise ValueError(f"{file} is damaged: it lacks {', '.join(missing)}.")
        return cls(Path(path), manifest)

    @property
    def kept_path(self) -> Path | None:
        return None if self.temporary else self.path

    @property
    def has_results(self) -> bool:
        """Whether any shard has been written."""
        return bool(self._shards)

    def cells(self) -> list[dict[str, Any]]:
        if "cells" not in self.manifest:
            raise self.unfinished()
        return [self.current(cell) for cell in self.manifest["cells"]]

    def current(self, cell: dict[str, Any]) -> dict[str, Any]:
        """A cell in today's form. In version 1 a study had one planner, and no caution."""
        return {"planner": self.manifest["settings"].get("planner"), "caution": None} | cell

    def unfinished(self) -> ValueError:
        return ValueError(f"The run in {self.path} is unfinished. Run the same command again to carry on.")

    def update(self, **entries: Any) -> None:
        self.manifest |= entries
        self.write(MANIFEST, json.dumps(self.manifest, indent=2).encode())

    def write(self, name: str, content: bytes) -> Path:
        target = self.path / name
        draft = target.with_name(f".{target.name}.part")
        try:
            target.parent.mkdir(exist_ok=True)
            with draft.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            return draft.replace(target)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise OSError(
                f"Could not write {target}: {error.strerror}. Finished work is kept; once that is put right, "
                f"run the same command with --out {self.path} to carry on."
            ) from error

    def add(self, key: str, start: int, stop: int, table: pl.DataFrame) -> None:
        buffer = io.BytesIO()
        table.write_parquet(buffer)
        name = f"{SHARDS}/{key}-{start:07}-{stop:07}-{xxhash.xxh3_64_hexdigest(buffer.getvalue())}.parquet"
        self._shards.setdefault(key, {})[start, stop] = self.write(name, buffer.getvalue())

    def missing(self, key: str, total: int, size: int) -> list[tuple[int, int]]:
        """The ranges still to do, cut at multiples of `size`. A damaged shard is set aside and done again."""
        shards = self._shards.get(key, {})
        for span, file in list(shards.items()):
            if _content(file) is None:
                logger.warning("%s is damaged. It is kept as .damaged, and its part is run again.", file)
                shards.pop(span).replace(file.with_suffix(".damaged"))
        ranges, done = [], 0
        for start, stop in [*sorted(shards), (total, total)]:
            while done < min(start, total):
                ranges.append((done, done := min((done // size + 1) * size, start, total)))
            done = max(done, stop)
        if ranges and self.closed:
            raise self.closed
        return ranges

    def read(self, key: str, total: int) -> pl.DataFrame:
        """The shards that begin before `total`, in order."""
        tables, done = [], 0
        for (start, stop), file in sorted(self._shards.get(key, {}).items()):
            if start == done < total:
                if (content := _content(file)) is None:
                    raise ValueError(
                        f"{file} is damaged. Run the same command again: only that part is redone."
                    )
                tables.append(pl.read_parquet(content))
                done = stop
        if done < total:
            raise self.unfinished()
        return pl.concat(tables, how="diagonal_relaxed")


@contextmanager
def run_folder(out: PathLike | None, identity: Identity) -> Iterator[RunFolder]:
    """Start a run, or carry on with one of the same identity. Without `out` nothing is kept."""
    command, settings, fingerprints, parts = identity
    wanted = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "settings": settings,
        "versions": versions_of(parts),
        "thresholds": asdict(Thresholds()),
    }
    wanted |= {"fingerprints": fingerprints, "packages": {name: _version(name) for name in PACKAGES}}
    wanted = json.loads(json.dumps(wanted, default=str))
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch if out is None else out).expanduser()
        if path.is_file() or (
            not (path / MANIFEST).exists() and any(not each.name.startswith(".") for each in path.glob("*"))
        ):
            raise ValueError(f"{path} holds other things than a run. Choose an empty or new folder.")
        require_writable(path / MANIFEST)
        path.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(path / LOCK).acquire(timeout=0)
        except filelock.Timeout:
            raise ValueError(f"Another run is writing to {path}.") from None
        with lock:
            if (path / MANIFEST).exists():
                folder = RunFolder.open(path)
                _require_same(folder, wanted)
                folder.closed = _other_release(folder, wanted)
            else:
                folder = RunFolder(path, {}, temporary=out is None)
                folder.update(**wanted)
            before = (path / MANIFEST).read_bytes()
            try:
                yield folder
            except ValueError as error:
                if error is folder.closed:
                    folder.write(MANIFEST, before)
                raise


def _other_release(folder: RunFolder, wanted: dict[str, Any], skipped: str = "") -> ValueError | None:
    parts = changed_parts(folder.manifest, wanted, skipped)
    if not parts or folder.manifest["command"] != wanted["command"]:
        return None
    return ValueError(
        f"{folder.path} was run by a release of simenv that differs from this one in its {parts}, so new "
        "results would be of another kind. It still opens with `simenv report`. Choose another folder."
    )


def _require_same(folder: RunFolder, wanted: dict[str, Any]) -> None:
    if error := _other_release(folder, wanted, OBSERVATIONS):
        raise error
    for part in IDENTITY:
        old, new = folder.manifest[part], wanted[part]
        old = LATER_SETTINGS | old if part == "settings" else old
        # An entry that only one side has comes from another release, and is no conflict.
        pairs = (
            {key: (old[key], new[key]) for key in old if key in new}
            if isinstance(old, dict)
            else {part: (old, new)}
        )
        for key, (was, now) in pairs.items():
            if was != now:
                raise ValueError(
                    f"{folder.path} holds a run with other {part}: "
                    f"{key} was {was!r} and is now {now!r}. Choose another folder."
                )
    if folder.manifest.get("packages") != wanted["packages"]:
        logger.warning("%s was begun with other package versions; see its manifest.", folder.path)


def _content(file: Path) -> bytes | None:
    content = file.read_bytes()
    return content if file.stem.endswith(xxhash.xxh3_64_hexdigest(content)) else None


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None
