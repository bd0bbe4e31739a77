"""Looks for the columns of a table whose names are not known, and tries each choice on its first rows."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import islice, permutations

import polars as pl

from scenarios.recordings.cleaning import clean
from scenarios.recordings.clocks import GIVE_THE_RATE, as_seconds
from scenarios.recordings.columns import ROLES, find_roles, missing_roles
from scenarios.recordings.layouts.table import read_table
from scenarios.recordings.plausibility import MIRROR, doubts
from scenarios.recordings.reading import Reading
from scenarios.recordings.recording import Dataset
from scenarios.recordings.rows import Ledger
from scenarios.recordings.sheets import Sheet

TRIED_ROWS = 20_000
TRIED_COLUMNS = 30
MOST_TRIALS = 40
LEAST_TRACK_ROWS = 3
EVEN_SHARE = 0.8
"""So many of a clock's steps within a vehicle are about the usual one, and so many rows are kept."""
TRIED_RATES = (10.0, 25.0)
"""A table that counts frames is tried at the most usual rates."""
LEAST_MPS = 2.0
"""Slower traffic is more likely to come from a wrong column, such as the speed taken for x."""
NONE_FOUND = (
    "It seems to hold tracks, but no choice of columns that was tried reads as a highway. If you know them, "
    "--columns takes ROLE=NAME for id, t, and x and y or lon and lat. Without a header, they count from 1."
)


def proposal(sheet: Sheet, reading: Reading, written: Mapping[str, str]) -> str | None:
    """Advice on --columns that has been seen to read `sheet` as a highway. None if it holds no tracks.

    `reading` is what the user has said so far, and `written` has the columns' names as in the file.
    """
    first = replace(sheet, frame=sheet.frame.head(TRIED_ROWS), cut_short=False)
    first = replace(first, frame=first.read(pl.all()).lazy())
    choices, best = list(islice(_choices(first, reading), MOST_TRIALS)), None
    for passed in filter(None, (_trial(first, reading, each) for each in choices)):
        # With x and y exchanged, a road is its mirror image, which may get a note.
        if not any(MIRROR in note for note in passed[1].notes):
            best = passed
            break
        best = best or passed
    if best is None:
        return NONE_FOUND if choices else None
    tried, found = best
    named = ",".join(f"{role}={_plain(written.get(name, name), name)}" for role, name in tried.columns)
    options = f"--columns {named}" + (f" --rate {tried.rate:g}" if tried.rate else "")
    vehicles, lanes = found.summary()["vehicles"], len(found.recordings[0].road.lanes)
    return (
        f"With {options} (`columns=` in Python), its first rows are {vehicles:,} vehicles in {lanes} "
        f"lane{'s' * (lanes > 1)} at {found.mean_speed:.1f} m/s. Check that these are the right "
        f"columns{', and give the true rate' * (tried.rate != reading.rate)}."
    )


def _trial(sheet: Sheet, reading: Reading, choice: dict[str, str]) -> tuple[Reading, Dataset] | None:
    for rate in [reading.rate] if reading.rate else [None, *TRIED_RATES]:
        tried = replace(reading, columns=(*reading.columns, *choice.items()), rate=rate)
        try:
            found = _highway(sheet, tried)
        except ValueError as error:
            if GIVE_THE_RATE in str(error):
                continue
            return None
        return (tried, found) if found else None
    return None


def _plain(written: str, simplified: str) -> str:
    """A name that can be pasted into a shell."""
    return written.strip() if re.fullmatch(r"\s*-?\w+\s*", written) else simplified


def _choices(sheet: Sheet, reading: Reading) -> Iterator[dict[str, str]]:
    """Columns for the roles that are missing, the likeliest first."""
    roles = find_roles(sheet.columns, reading.columns)
    missing, taken = missing_roles(roles), {column.name for column in roles.values()}
    spare = [each for each in sheet.columns if each not in taken and "#" not in each][:TRIED_COLUMNS]

    def candidates(role: str, stand_in: str = "") -> list[str]:
        if role not in missing:
            return [(roles.get(role) or roles[stand_in]).name]
        return sorted(spare, key=lambda name: -_likeness(name, role))

    numbers = {name: _numbers(sheet, name) for name in {*spare, *taken}}
    for label in candidates("id"):
        ids = sheet.read(sheet.text(label)).to_series()
        if ids.n_unique() * LEAST_TRACK_ROWS > len(ids):
            continue
        clocks = [each for each in candidates("t", "frame") if each != label and _ticks(ids, numbers[each])]
        # Vehicles share their times, and not their places.
        for clock in sorted(clocks, key=lambda each: numbers[each].n_unique())[:2]:
            known = {role: name for role, name in (("id", label), ("t", clock)) if role in missing}
            axes: list[str] = [role for role in ("x", "y") if role in missing]
            free = [each for each in spare if each not in (label, clock) and numbers[each].count()]

            def likeness(names: tuple[str, ...], axes: list[str] = axes) -> tuple[float, int]:
                varied = sum(numbers[each].n_unique() > 1 for each in names)
                return round(sum(map(_likeness, names, axes)), 1), varied

            for names in sorted(permutations(free, len(axes)), key=likeness, reverse=True):
                yield known | dict(zip(axes, names, strict=True))


def _likeness(name: str, role: str) -> float:
    """From 0, for a `name` that says nothing of the `role`, to 1."""
    best = max(SequenceMatcher(None, name, each).ratio() for each in ROLES[role].names.split())
    return max(best * (best > 0.6), 0.7 * (role in (name[: len(role)], name[-len(role) :])))


def _numbers(sheet: Sheet, name: str) -> pl.Series:
    if sheet.frame.collect_schema()[name].is_nested():
        return pl.Series(dtype=pl.Float64)
    found = sheet.read(sheet.number(name)).to_series()
    return found if found.count() else as_seconds(sheet.read(sheet.text(name)).to_series())


def _ticks(ids: pl.Series, clock: pl.Series) -> bool:
    if not clock.count():
        return False
    table = pl.DataFrame({"id": ids, "t": clock}).sort("id", "t")
    steps = table.select(pl.col("t").diff().over("id")).to_series().drop_nulls().to_numpy()
    usual = sorted(steps)[len(steps) // 2] if len(steps) else 0.0
    return bool(usual > 0 and (abs(steps / usual - 1.0) < 0.5).mean() > EVEN_SHARE)


def _highway(sheet: Sheet, reading: Reading) -> Dataset | None:
    ledger, found = Ledger(), []
    for rows in read_table(sheet, sheet.name, reading, ledger):
        for recording in clean(rows, ledger):
            if recording.mean_speed < LEAST_MPS or any(doubts(recording, rows.stated_speed)):
                return None
            found.append(recording)
    whole = ledger.splits < (1 - EVEN_SHARE) * ledger.kept / LEAST_TRACK_ROWS
    return Dataset("table", tuple(found), notes=tuple(ledger.notes)) if found and whole else None
