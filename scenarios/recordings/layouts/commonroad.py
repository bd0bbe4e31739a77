"""CommonRoad scenarios. commonroad_xml.py has made a plain table of each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from scenarios.recordings.layouts.table import read_table
from scenarios.recordings.reading import Reading
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet


def part(names: Sequence[str], reading: Reading) -> str | None:
    return "obstacles" if "commonroad" in names else None


def read(sheets: list[Sheet], reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    for sheet in sheets:
        if town := sheet.read(sheet.text("commonroad")).to_series().first():
            ledger.notes.append(
                f"{sheet.name} is a town's streets and no freeway ({town!s}). It was left out."
            )
            ledger.corrected = True
            continue
        found = list(read_table(sheet, PurePosixPath(sheet.name).stem, reading, ledger))
        if not found:
            ledger.notes.append(f"{sheet.name} has no vehicle with a trajectory.")
        yield from (replace(rows, format="commonroad") for rows in found)
