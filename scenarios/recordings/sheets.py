"""Finds the table in a file as people save it, and reads its numbers."""

import codecs
import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import polars as pl

from scenarios.recordings import commonroad_xml, limits, markup
from scenarios.recordings.columns import simplified
from scenarios.recordings.encoding import as_utf8, check_line_lengths
from scenarios.recordings.files import File
from scenarios.recordings.sumo_xml import read_sumo

HEADER_SEARCH_LINES = 50
COMMENT = "*"
"""VISSIM begins a file with any number of such lines."""
DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)
"""How polars reports a file that it cannot read."""
_NGSIM = "vehicleid frameid totalframes globaltime localx localy globalx globaly vlength vwidth"
_NGSIM += " vclass vvel vacc laneid"
_FOLLOWING = "preceding following spaceheadway timeheadway"
HEADERLESS = {
    18: f"{_NGSIM} {_FOLLOWING}",
    24: f"{_NGSIM} ozone dzone intid sectionid direction movement {_FOLLOWING}",
    10: "vehicleid frameid laneid localy meanspeed meanaccel vehiclelength vehicleclassid follower leader",
}
"""NGSIM's text files, and its reconstruction, by their number of columns."""
_WHOLE_IN_RECONSTRUCTION = (0, 1, 2, 7, 8, 9)

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?([\d. ]*,(\d{1,2}|\d{4,})|(0|\d{4,}|\d+\.\d{3}),\d+)([eE][-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"[-+]?([\d, ]*\.(\d{1,2}|\d{4,})|(0|\d{4,}|\d+,\d{3})\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Sheet:
    """A table whose column names are in lower case, without spaces or underscores."""

    name: str
    layout: str
    part: str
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
        kind = self.frame.collect_schema()[column]
        if kind.is_numeric():
            return pl.col(column).cast(pl.Float64)
        if kind == pl.Time:
            return pl.col(column).to_physical() / 1e9
        if kind.is_temporal():
            return (
                pl.col(column).dt.total_microseconds()
                if kind == pl.Duration
                else pl.col(column).dt.epoch("us")
            ) / 1e6
        marks = {" ": "", "\u00a0": "", "\u202f": "", "'": "", '"': "", "\u2212": "-"}
        marks |= {".": "", ",": "."} if self.decimal_comma else {",": ""}
        # Accountants and some exports write -7.42 as (7.42) or as 7.42-.
        text = pl.col(column).cast(pl.String).str.replace_many(marks | {"(": "-", ")": ""})
        size = text.str.strip_suffix("-").cast(pl.Float64, strict=False)
        return pl.when(text.str.ends_with("-")).then(-size).otherwise(size)

    def unreadable(self) -> Iterator[tuple[int, str, str]]:
        """For each column with cells that are no numbers: how many, its name, and the first of them."""
        for column, kind in self.frame.collect_schema().items():
            if kind == pl.String:
                cells = self.read(text=self.text(column), number=self.number(column))
                wrong = cells.filter(pl.col("text") != "", pl.col("number").is_null())["text"]
                if len(wrong):
                    yield len(wrong), column, wrong[0]

    def holds_times(self, column: str) -> bool:
        """Whether its type says so. `number` then gives seconds."""
        return self.frame.collect_schema()[column].is_temporal()

    def require_once(self, columns: Iterable[str]) -> None:
        if twice := set(columns) & {name.split("#")[0] for name in self.columns if "#" in name}:
            raise ValueError(f"{self.name} has the column {min(twice)!r} twice. Remove one.")

    def read(self, *columns: pl.Expr, **named: pl.Expr) -> pl.DataFrame:
        try:
            return self.frame.select(*columns, **named).collect(engine="streaming")
        except DAMAGE as error:
            raise ValueError(f"{self.name} is damaged: {str(error).splitlines()[0]}") from error


Recogniser = Callable[[Sequence[str]], tuple[str, str] | None]
"""From simplified column names to a layout and its part."""
Headers = list[list[str]]


def open_sheet(file: File, scratch: Path, recognise: Recogniser) -> Sheet | Headers:
    """The file's table. If it has none of a known layout, the lines that could have been its header."""
    with file.path.open("rb") as stream:
        head = stream.read(64)
    if head.startswith(b"version https://git-lfs"):
        raise ValueError(f"{file.name} is a Git LFS pointer, not the data. Fetch it with `git lfs pull`.")
    if head.startswith(b"\xd0\xcf\x11\xe0") and file.name.lower().endswith((".xls", ".xlsx")):
        raise ValueError(f"{file.name} is an old or locked Excel workbook. Save it as .xlsx or CSV.")
    if head.startswith(b"PAR1"):
        return _from_frame(file, _scan_parquet(file), False, recognise)
    path = as_utf8(file, scratch)
    with path.open("rb") as stream:
        opening = stream.read(64).removeprefix(codecs.BOM_UTF8).lstrip()
    if re.match(rb"<[?!a-zA-Z]", opening):
        # The XML parser reads the encoding that the file declares, so it gets the file as it was.
        root = markup.root_of(file.name, file.path)
        if root == commonroad_xml.ROOT:
            table, cut_short = commonroad_xml.read_commonroad(file.name, file.path)
            return _from_frame(file, table.lazy(), cut_short, recognise)
        if found := root and read_sumo(file.name, file.path, root):
            return _from_frame(file, found[0].lazy(), found[1], recognise)
    if re.match(rb'<[?!]|<[\w:]+[^,;\t]*>\s*<|\[?\s*\{\s*"|\[\s*\[', opening):
        # Other markup, and JSON, have no columns that could be named.
        return []
    return _open_text(file, path, recognise)


def _open_text(file: File, path: Path, recognise: Recogniser) -> Sheet | Headers:
    with path.open("rb") as stream:
        text = stream.read(4 * limits.MAX_LINE_BYTES).decode("utf-8-sig", errors="replace")
    lines, headers = [line.rstrip("\r").replace("\0", "") for line in text.split("\n")], []
    uncommented = (each for each in enumerate(lines) if not each[1].startswith(COMMENT))
    for index, line in islice(uncommented, HEADER_SEARCH_LINES):
        if len(line) > limits.MAX_LINE_BYTES and "\ufffd" not in line:
            check_line_lengths(file.name, path)
        # A quoted cell may hold a line break, and its row then ends on the next line.
        broken = all(each.count('"') % 2 for each in (line, "".join(lines[index + 1 : index + 2])))
        row = f"{line} {lines[index + 1]}" if broken else line
        for separator in ",;\t| ":
            headers.append(fields := _split(row[: limits.MAX_LINE_BYTES], separator))
            for names, start in _readings_of(fields, index):
                start += broken and start > index
                if found := recognise(names):
                    check_line_lengths(file.name, path)
                    sample = [_split(each, separator) for each in lines[start : start + 2000]]
                    frame = _scan(path, separator, start, names)
                    cut = _is_cut_short(path, separator, max(map(len, sample[:5]), default=0))
                    return Sheet(
                        file.name, *found, frame, _uses_decimal_comma(file.name, sample, separator), cut
                    )
    return headers


def looks_like_data(fields: list[str]) -> bool:
    """Whether two of a line's `fields` are numbers, as a position's are. An id and a time may be text."""
    return sum(bool(_NUMBER.fullmatch(each.strip().replace(",", "."))) for each in fields) >= 2


def _readings_of(fields: list[str], index: int) -> Iterator[tuple[list[str], int]]:
    """Column names, and the line on which the rows then start. Without a header, columns count from 1."""
    if len(fields) < 4 or not all(_NUMBER.fullmatch(each.strip().replace(",", ".")) for each in fields):
        if len(fields) >= 4 and looks_like_data(fields):
            yield [str(number + 1) for number in range(len(fields))], index
        yield _column_names(fields), index + 1
    else:
        yield [str(number + 1) for number in range(len(fields))], index
        whole = len(fields) != 10 or all(
            float(fields[each].replace(",", ".")).is_integer() for each in _WHOLE_IN_RECONSTRUCTION
        )
        if len(fields) in HEADERLESS and whole and (len(fields) != 10 or index == 0):
            yield HEADERLESS[len(fields)].split(), index


def _scan_parquet(file: File) -> pl.LazyFrame:
    try:
        frame = pl.scan_parquet(file.path, glob=False)
        frame.collect_schema()
    except DAMAGE as error:
        raise ValueError(f"{file.name} is a Parquet file that is cut short or damaged.") from error
    return frame


def _from_frame(file: File, frame: pl.LazyFrame, cut_short: bool, recognise: Recogniser) -> Sheet | Headers:
    found = frame.collect_schema().names()
    names = _column_names(found)
    if layout := recognise(names):
        return Sheet(file.name, *layout, frame.rename(dict(zip(found, names, strict=True))), False, cut_short)
    return [found]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    return next(csv.reader([line.replace("\r", "")[: limits.MAX_LINE_BYTES]], delimiter=separator), [])


def _column_names(fields: list[str]) -> list[str]:
    names: list[str] = []
    for index, field in enumerate(fields):
        name = simplified(field)
        names.append(f"{name}#{index}" if not name or name in names else name)
    return names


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
    cells = [cell.strip().strip("()-") for row in rows for cell in row]
    with_comma = [cell for cell in cells if "," in cell]
    comma = next(filter(_DECIMAL_COMMA.fullmatch, with_comma), None)
    point = next(filter(_DECIMAL_POINT.fullmatch, cells), None)
    if comma and point:
        raise ValueError(f"{name} mixes decimal commas ({comma}) and points ({point}). Use one.")
    doubtful = [cell for cell in with_comma if re.fullmatch(r"[-+]?\d{1,3},\d{3}", cell)]
    if comma or point or not doubtful:
        return bool(comma)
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
