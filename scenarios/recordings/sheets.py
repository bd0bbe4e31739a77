"""Finds the table in a file as people save it, and reads its numbers."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from scenarios.recordings import limits
from scenarios.recordings.encoding import as_utf8, check_line_lengths
from scenarios.recordings.files import File

HEADER_SEARCH_LINES = 50
DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)
"""How polars reports a file that it cannot read."""
NGSIM_18 = [
    "vehicleid",
    "frameid",
    "totalframes",
    "globaltime",
    "localx",
    "localy",
    "globalx",
    "globaly",
    "vlength",
    "vwidth",
    "vclass",
    "vvel",
    "vacc",
    "laneid",
    "preceding",
    "following",
    "spaceheadway",
    "timeheadway",
]
NGSIM_24 = [*NGSIM_18[:14], "ozone", "dzone", "intid", "sectionid", "direction", "movement", *NGSIM_18[14:]]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?([\d. ]*,(\d{1,2}|\d{4,})|(0|\d{4,}|\d+\.\d{3}),\d+)([eE][-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"[-+]?([\d, ]*\.(\d{1,2}|\d{4,})|(0|\d{4,}|\d+,\d{3})\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Sheet:
    """A table whose column names are in lower case, without spaces or underscores."""

    name: str
    layout: str
    frame: pl.LazyFrame
    decimal_comma: bool = False
    cut_short: bool = False

    @property
    def columns(self) -> list[str]:
        return self.frame.collect_schema().names()

    def text(self, column: str) -> pl.Expr:
        return pl.col(column).cast(pl.String).str.strip_chars(" \t\u00a0\"'=")

    def number(self, column: str) -> pl.Expr:
        """The column as floats, with null for whatever is no number."""
        if self.frame.collect_schema()[column].is_numeric():
            return pl.col(column).cast(pl.Float64)
        marks = {" ": "", "\u00a0": "", "\u202f": "", "'": "", '"': "", "\u2212": "-"}
        marks |= {".": "", ",": "."} if self.decimal_comma else {",": ""}
        return pl.col(column).str.replace_many(marks).cast(pl.Float64, strict=False)

    def read(self, *columns: pl.Expr, **named: pl.Expr) -> pl.DataFrame:
        try:
            return self.frame.select(*columns, **named).collect(engine="streaming")
        except DAMAGE as error:
            raise ValueError(f"{self.name} is damaged: {str(error).splitlines()[0]}") from error


def open_sheet(file: File, scratch: Path, layouts: Mapping[str, set[str]]) -> Sheet | None:
    """The file's table, or None if it has the columns of none of the `layouts`."""
    with file.path.open("rb") as stream:
        head = stream.read(64)
    if head.startswith(b"version https://git-lfs"):
        raise ValueError(f"{file.name} is a Git LFS pointer, not the data. Fetch it with `git lfs pull`.")
    if head.startswith(b"PAR1"):
        return _open_parquet(file, layouts)
    path = as_utf8(file, scratch)
    with path.open("rb") as stream:
        text = stream.read(4 * limits.MAX_LINE_BYTES).decode("utf-8-sig", errors="replace")
    lines = [line.rstrip("\r").replace("\0", "") for line in text.split("\n")]
    for index, line in enumerate(lines[:HEADER_SEARCH_LINES]):
        if len(line) > limits.MAX_LINE_BYTES and "\ufffd" not in line:
            check_line_lengths(file.name, path)
        for separator in ",;\t| ":
            fields = _split(line[: limits.MAX_LINE_BYTES], separator)
            names, start = _column_names(fields), index + 1
            if len(fields) in (18, 24) and all(_NUMBER.fullmatch(each.replace(",", ".")) for each in fields):
                names, start = (NGSIM_18 if len(fields) == 18 else NGSIM_24), index
            if layout := _layout(file.name, names, layouts):
                check_line_lengths(file.name, path)
                sample = [_split(each, separator) for each in lines[start : start + 2000]]
                frame = _scan(path, separator, start, names)
                cut = _is_cut_short(path, separator, max(map(len, sample[:5]), default=0))
                return Sheet(file.name, layout, frame, _uses_decimal_comma(file.name, sample, separator), cut)
    return None


def _open_parquet(file: File, layouts: Mapping[str, set[str]]) -> Sheet | None:
    try:
        frame = pl.scan_parquet(file.path, glob=False)
        found = frame.collect_schema().names()
    except DAMAGE as error:
        raise ValueError(f"{file.name} is a Parquet file that is cut short or damaged.") from error
    names = _column_names(found)
    layout = _layout(file.name, names, layouts)
    return Sheet(file.name, layout, frame.rename(dict(zip(found, names, strict=True)))) if layout else None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    return next(csv.reader([line.replace("\r", "")[: limits.MAX_LINE_BYTES]], delimiter=separator), [])


def _column_names(fields: list[str]) -> list[str]:
    names: list[str] = []
    for index, field in enumerate(fields):
        name = re.sub(r"[^a-z0-9]", "", field.lower())
        names.append(f"{name}#{index}" if not name or name in names else name)
    return names


def _layout(name: str, columns: list[str], layouts: Mapping[str, set[str]]) -> str | None:
    for layout, needed in layouts.items():
        if needed <= set(columns):
            if twice := needed & {column.split("#")[0] for column in columns if "#" in column}:
                raise ValueError(f"{name} has the column {min(twice)!r} twice. Remove one.")
            return layout
    for needed in layouts.values():
        missing = needed - set(columns)
        if len(missing) == 1 and len(needed) > 4:
            raise ValueError(f"{name} has the columns of a known layout, except {missing.pop()!r}.")
    return None


def _scan(path: Path, separator: str, start: int, names: list[str]) -> pl.LazyFrame:
    padded = separator == " "
    frame = pl.scan_csv(
        path,
        has_header=False,
        separator="\x1f" if padded else separator,
        skip_lines=start,
        schema=dict.fromkeys(["line"] if padded else names, pl.String),
        encoding="utf8-lossy",
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
        raise_if_empty=False,
        glob=False,
    )
    if not padded:
        return frame
    parts = frame.select(pl.col("line").str.extract_all(r"\S+"))
    cells = {name: pl.col("line").list.get(index, null_on_oob=True) for index, name in enumerate(names)}
    return parts.select(**cells)


def _uses_decimal_comma(name: str, rows: list[list[str]], separator: str) -> bool:
    cells = [cell.strip() for row in rows for cell in row]
    commas = [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    points = [cell for cell in cells if _DECIMAL_POINT.fullmatch(cell)]
    if commas and points:
        raise ValueError(f"{name} mixes decimal commas ({commas[0]}) and points ({points[0]}). Use one.")
    doubtful = [cell for cell in cells if re.fullmatch(r"[-+]?\d{1,3},\d{3}", cell)]
    if commas or points or not doubtful:
        return bool(commas)
    if any("." in cell for cell in cells):
        return False
    if separator != ";":
        raise ValueError(
            f"In {name}, the comma in {doubtful[0]} could mark decimals or thousands. Use points."
        )
    return True


def _is_cut_short(path: Path, separator: str, width: int) -> bool:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - limits.MAX_LINE_BYTES, 0))
        last = stream.read().decode(errors="replace").split("\n")[-1]
    fields = _split(last, separator)
    return bool(re.match(r"[\s\"]*[-+\d]", last)) and len(fields) < width
