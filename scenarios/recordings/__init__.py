"""Reads recorded traffic from the layouts of this field, and from any table of tracks."""

import logging
import os
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xxhash

from scenarios.checks import require_choice
from scenarios.forks import safely
from scenarios.recordings import cache
from scenarios.recordings.advice import little_use, no_layout, unreadable_cells, unused_columns
from scenarios.recordings.cleaning import clean
from scenarios.recordings.downloads import download_named, downloaded
from scenarios.recordings.files import File, find_files, fingerprint, unpack
from scenarios.recordings.layouts import LAYOUTS, recognise
from scenarios.recordings.reading import Columns, Reading
from scenarios.recordings.recording import Dataset, Recording
from scenarios.recordings.rows import Ledger
from scenarios.recordings.sheets import Headers, Recogniser, Sheet, open_sheet
from scenarios.recordings.splits import RESPLIT, splits_by_largest_id

logger = logging.getLogger("simenv")


def load(
    path: str | os.PathLike[str],
    *,
    recordings: Sequence[str] = (),
    units: str | None = None,
    columns: Columns | None = None,
    rate: float | None = None,
) -> Dataset:
    """Read and clean a recording, or take it from the cache.

    Args:
        path: A file, a folder, a .gz or a .zip, or "a39" once that is downloaded.
        recordings: Which of the file's recordings to use, by name. By default all.
        units: "feet" or "metres", where the file does not settle it.
        columns: The column of each role whose name is not known, as in {"id": "track"}.
        rate: The frames per second of a table that counts frames.
    """
    return read(path, Reading.of(recordings, units, columns, rate))


def read(path: str | os.PathLike[str], reading: Reading) -> Dataset:
    dataset = safely(_cached, os.fspath(path), reading)
    for name in reading.recordings:
        require_choice("recording", name, (each.name for each in dataset.recordings))
    picked = tuple(
        each for each in dataset.recordings if not reading.recordings or each.name in reading.recordings
    )
    return replace(dataset, recordings=picked)


def report_cleaning(dataset: Dataset) -> None:
    """Warn of whatever reading had to decide or leave out."""
    for note in dataset.notes:
        logger.warning("%s", note)
    for reason, count in dataset.dropped.items():
        logger.warning("Dropped %s rows: %s.", f"{count:,}", reason)


def _cached(path: str, reading: Reading) -> Dataset:
    if name := download_named(path):
        file, content = downloaded(name)
        files = [file]
    else:
        files = find_files(Path(path).expanduser())
        content = fingerprint(files)
    content += reading.suffix
    # Recordings and notes are named after their file, so its name is part of the key.
    entry = cache.entry(f"{content}-{xxhash.xxh32_hexdigest(os.fsencode(Path(path).name))}")
    if (dataset := cache.read(entry)) is None:
        cache.write(entry, dataset := _read(path, files, reading, content))
    return dataset


def _read(path: str, files: list[File], reading: Reading, content: str) -> Dataset:
    ledger, formats, found = Ledger(), set[str](), list[Recording]()
    with tempfile.TemporaryDirectory() as scratch:
        members = [member for file in files for member in unpack(file, Path(scratch))]
        opened = [
            (each.name, open_sheet(each, Path(scratch), lambda names: recognise(names, reading)))
            for each in members
        ]
        sheets = [each for _, each in opened if isinstance(each, Sheet)]
        unknown = {name: each for name, each in opened if not isinstance(each, Sheet)}
        if not sheets:
            empty = all(not file.path.stat().st_size for file in files)

            def reopen(name: str, recogniser: Recogniser) -> Sheet | Headers:
                return open_sheet(
                    next(each for each in members if each.name == name), Path(scratch), recogniser
                )

            raise ValueError(f"{path} is empty." if empty else no_layout(path, unknown, reading, reopen))
        if unknown:
            ledger.notes.append(f"Not trajectory tables, so skipped: {', '.join(list(unknown)[:10])}.")
        for name, layout in LAYOUTS.items():
            for rows in layout.read([each for each in sheets if each.layout == name], reading, ledger):
                formats.add(rows.format)
                found.extend(clean(rows, ledger))
        ledger.notes.extend(unreadable_cells(sheets, ledger))
        for sheet in (each for each in sheets if each.layout == "table"):
            ledger.notes.extend(unused_columns(sheet, reading))
            if (known := recognise(sheet.columns, Reading())) and known[0] == "sumo":
                ledger.notes.append(
                    f"With named columns, {sheet.name} is a plain table, whose bumpers count as centres."
                )
    _require_effect(path, reading, {sheet.layout for sheet in sheets}, found)
    notes = tuple(dict.fromkeys(ledger.notes))
    if not found:
        reasons = [*notes, *(f"Dropped {n:,} rows: {why}." for why, n in ledger.dropped.items())]
        raise ValueError(f"{path} holds no usable freeway tracks. {' '.join(reasons) or 'It has no rows.'}")
    # A run that was begun on a misread must not be carried on with the right tracks.
    content += "-reread" * ledger.reread + "-revised" * ledger.revised + "-extended" * ledger.extended
    content += "-corrected" * ledger.corrected
    content += RESPLIT * (not all(splits_by_largest_id(each.ids, each.splitting) for each in found))
    notes += tuple(little_use(found, ledger))
    return Dataset("+".join(sorted(formats)), _named_apart(found), dict(ledger.dropped), notes, content)


def _require_effect(path: str, reading: Reading, layouts: set[str], found: list[Recording]) -> None:
    """An option that the files overrule is an error, unless it says what they do."""
    fixed = set.intersection(*(set(LAYOUTS[each].fixed) for each in layouts))
    if "units" in fixed and reading.units == "feet":
        raise ValueError(f"{path} is of a layout that is always in metres. Leave out the units.")
    if "rate" in fixed and reading.rate and any(round(each.dt * reading.rate, 2) != 1 for each in found):
        raise ValueError(f"{path} has times of its own, at {1 / found[0].dt:g} Hz. Leave out the rate.")


def _named_apart(recordings: list[Recording]) -> tuple[Recording, ...]:
    seen: Counter[str] = Counter()
    named = []
    for each in recordings:
        seen[each.name] += 1
        named.append(replace(each, name=f"{each.name}.{seen[each.name]}") if seen[each.name] > 1 else each)
    return tuple(named)
