"""What to tell a user whose file cannot be read, or is of little use. It names no option that cannot help."""

import re
from collections.abc import Callable, Iterator, Sequence

from scenarios.recordings.columns import ROLES, find_roles, missing_roles, simplified
from scenarios.recordings.reading import Reading
from scenarios.recordings.recording import Recording
from scenarios.recordings.rows import UNREADABLE, Ledger
from scenarios.recordings.sheets import Headers, Recogniser, Sheet, looks_like_data
from scenarios.recordings.trials import proposal

SHOWN_COLUMNS = 30
FORECAST_S = 4.0
"""The shortest track that a forecast can be scored on: 3 s of history, and 1 s ahead."""
WHAT_IS_READ = (
    "It reads text, Parquet and .xlsx with an id, a time and a place. As XML, it reads CommonRoad's "
    "scenarios, and SUMO's floating cars and emissions."
)
USEFUL = {
    "length": "length|len(m|ft)?$|(size|dim|extent)x",
    "width": "width|(size|dim|extent)y",
    "recording": "video|recording|^run|run(id|no)?$|scen(e|ario)|episode|trial|session|clip|sequence",
    "lane": "lane(id|no|nr|num|number|idx|index)?$",
}
"""What a column's name may hold if it has a role, though it is none of the usual names."""
SHOWN_LETTERS = 40


def no_layout(
    path: str,
    unknown: dict[str, Headers],
    reading: Reading,
    reopen: Callable[[str, Recogniser], Sheet | Headers],
) -> str:
    """Of the line of the `unknown` files at `path` that comes nearest to a header: what it has and lacks.

    `reopen` opens one of them again by its name, so that a choice of columns can be tried on it.
    """
    lines = [
        (name, fields, find_roles([simplified(each) for each in fields], reading.columns))
        for name, headers in unknown.items()
        for fields in headers
        if len(fields) > 1 and all(each.isprintable() for each in fields)
    ]
    start = f"{path} holds no table that simenv knows."
    if not lines:
        return f"{start} {WHAT_IS_READ}"
    name, fields, roles = max(lines, key=lambda line: (len(line[2]), len(line[1])))
    listed = ", ".join(each.strip()[:SHOWN_LETTERS] for each in fields[:SHOWN_COLUMNS])
    start += f" {name} has the columns {listed}{', …' * (len(fields) > SHOWN_COLUMNS)}"
    if absent := [column for role, column in reading.columns if role not in roles]:
        return f"{start}, and none called {absent[0]!r}."
    missing = missing_roles(roles)
    start += f", and none for {' or '.join(ROLES[each].words for each in missing)}."
    headerless = looks_like_data(fields)
    wanted = [str(each + 1) for each in range(len(fields))] if headerless else list(map(simplified, fields))

    def is_it(names: Sequence[str]) -> tuple[str, str] | None:
        return ("table", "table") if [each.partition("#")[0] for each in names] == wanted else None

    sheet = reopen(name, is_it)
    written = dict(zip(wanted, wanted if headerless else fields, strict=True))
    return f"{start} {(isinstance(sheet, Sheet) and proposal(sheet, reading, written)) or WHAT_IS_READ}"


def unused_columns(sheet: Sheet, reading: Reading) -> Iterator[str]:
    """A note on the columns of a plain table that look as if they had a role, which no other has."""
    roles = find_roles(sheet.columns, reading.columns)
    spare = [
        each for each in sheet.columns if "#" not in each and each not in (c.name for c in roles.values())
    ]
    found = [
        f"{name} as {role}"
        for role, hint in USEFUL.items()
        if role not in roles
        for name in spare
        if re.search(hint, name)
        and (role != "recording" or sheet.read(sheet.text(name).n_unique()).item() > 1)
    ]
    if found:
        yield (
            f"{sheet.name} has unused columns that may serve: {', '.join(found[:SHOWN_COLUMNS])}. "
            "--columns gives a column its role."
        )


def unreadable_cells(sheets: Sequence[Sheet], ledger: Ledger) -> Iterator[str]:
    """A note on the column of `sheets` that made `ledger` drop the most rows."""
    if dropped := ledger.dropped[UNREADABLE]:
        found = [(*each, sheet.name) for sheet in sheets for each in sheet.unreadable() if each[0] <= dropped]
        placing = [each for each in found if find_roles([each[1]]).keys() & {"t", "x", "y", "lon", "lat"}]
        if found:
            count, column, value, name = max(placing or found)
            yield (
                f"In {name}, the column {column} has no number in {count:,} of its cells, such as "
                f"{value[:SHOWN_LETTERS]!r}."
            )


def little_use(recordings: Sequence[Recording], ledger: Ledger) -> Iterator[str]:
    """Notes for when under half of the rows are kept in `recordings`, or lie in tracks of any use."""
    dropped = ledger.dropped.total()
    if dropped > ledger.kept:
        reason, count = ledger.dropped.most_common(1)[0]
        yield (
            f"Less than half of the data is usable: {dropped:,} of {dropped + ledger.kept:,} rows were "
            f'dropped, {count:,} of them for the reason "{reason}".'
        )
    rows = sum(each.counts.sum() for each in recordings)
    long = sum(each.counts[(each.counts - 1) * each.dt >= FORECAST_S - 1e-6].sum() for each in recordings)
    if 2 * long < rows:
        cause = (
            f"they were split at {ledger.splits:,} gaps or jumps"
            if ledger.splits
            else "they are so in the file"
        )
        yield (
            f"Less than half of the data is usable: {1 - long / rows:.0%} of the rows lie in tracks under "
            f"{FORECAST_S:g} s, which are too short for a forecast, as {cause}."
        )
