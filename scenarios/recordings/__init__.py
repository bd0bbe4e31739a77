"""Reads recorded traffic from NGSIM, highD and plain tables."""

import logging
import os
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import xxhash

from scenarios.checks import require_choice
from scenarios.recordings import cache, highd, ngsim, plain
from scenarios.recordings.cleaning import clean
from scenarios.recordings.files import File, find_files, fingerprint, unpack
from scenarios.recordings.recording import Dataset, Recording
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet, open_sheet

LAYOUTS = {"ngsim": ngsim.COLUMNS, **highd.PARTS, "table": plain.COLUMNS}

logger = logging.getLogger("simenv")


def load(
    path: str | os.PathLike[str], *, recordings: Sequence[str] = (), units: str | None = None
) -> Dataset:
    """Read and clean a file, folder, .gz or .zip, or take it from the cache.

    `recordings` picks some of them by name. `units` ("feet" or "metres") settles the positions of a file
    with NGSIM's columns.
    """
    if units is not None:
        require_choice("units", units, ("feet", "metres"))
    files = find_files(Path(path).expanduser())
    content = fingerprint(files) + (f"-{units}" if units else "")
    # Recordings and notes are named after their file, so its name is part of the key.
    entry = cache.entry(f"{content}-{xxhash.xxh32_hexdigest(os.fsencode(Path(path).name))}")
    dataset = cache.read(entry)
    if dataset is None:
        dataset = replace(_read(str(path), files, units), fingerprint=content)
        cache.write(entry, dataset)
    wanted = [recordings] if isinstance(recordings, str) else recordings
    for name in wanted:
        require_choice("recording", name, (each.name for each in dataset.recordings))
    picked = tuple(each for each in dataset.recordings if not wanted or each.name in wanted)
    return replace(dataset, recordings=picked)


def report_cleaning(dataset: Dataset) -> None:
    """Warn of whatever reading had to decide or leave out."""
    for note in dataset.notes:
        logger.warning("%s", note)
    for reason, count in dataset.dropped.items():
        logger.warning("Dropped %s rows: %s.", f"{count:,}", reason)


def _read(path: str, files: list[File], units: str | None) -> Dataset:
    ledger = Ledger()
    with tempfile.TemporaryDirectory() as scratch:
        members = [member for file in files for member in unpack(file, Path(scratch))]
        opened = [(member, open_sheet(member, Path(scratch), LAYOUTS)) for member in members]
        sheets = [sheet for _, sheet in opened if sheet]
        if not sheets:
            empty = all(not file.path.stat().st_size for file in files)
            raise ValueError(f"{path} is empty." if empty else _unknown_layout(path))
        if skipped := [member.name for member, sheet in opened if not sheet]:
            ledger.notes.append(f"Not trajectory tables, so skipped: {', '.join(skipped[:10])}.")
        found = [each for rows in _rows(sheets, units, ledger) if (each := clean(rows, ledger))]
    if not found:
        reasons = [*ledger.notes, *(f"Dropped {n:,} rows: {why}." for why, n in ledger.dropped.items())]
        raise ValueError(f"{path} holds no usable freeway tracks. {' '.join(reasons) or 'It has no rows.'}")
    formats = sorted({"highd" if sheet.layout in highd.PARTS else sheet.layout for sheet in sheets})
    return Dataset("+".join(formats), _named_apart(found), dict(ledger.dropped), tuple(ledger.notes))


def _rows(sheets: list[Sheet], units: str | None, ledger: Ledger) -> Iterator[Rows]:
    for sheet in sheets:
        if sheet.layout == "ngsim":
            yield from ngsim.read_ngsim(sheet, units, ledger)
        elif sheet.layout == "table":
            yield plain.read_plain(sheet, ledger)
    yield from highd.read_highd([sheet for sheet in sheets if sheet.layout in highd.PARTS], ledger)


def _named_apart(recordings: list[Recording]) -> tuple[Recording, ...]:
    seen: Counter[str] = Counter()
    named = []
    for each in recordings:
        seen[each.name] += 1
        named.append(replace(each, name=f"{each.name}.{seen[each.name]}") if seen[each.name] > 1 else each)
    return tuple(named)


def _unknown_layout(path: str) -> str:
    return (
        f"{path} holds no table that simenv knows. It reads text or Parquet (not spreadsheet workbooks) with "
        "NGSIM's columns (Vehicle_ID, Frame_ID, Local_X, Local_Y, v_Length, v_Width), highD's (frame, id, x, "
        "y, width, height) or the plain table's (id, t, x, y)."
    )
