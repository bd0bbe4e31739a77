"""Excel workbooks. Each worksheet becomes a text file, and is then read like any other."""

import re
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from scenarios.recordings import limits, markup

CELL = re.compile(r"([A-Za-z]{1,3})(\d{1,12})")
LETTERS = 26


class _Extent:
    """How far the filled cells of a worksheet reach."""

    def __init__(self) -> None:
        self.row = self.column = self.filled = 0
        self.cell = ""
        self.lowest = self.widest = (0, "")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "row":
            stated = attributes.get("r", "")
            self.row, self.column = int(stated) if stated.isdecimal() else self.row + 1, 0
        elif tag == "c" and (found := CELL.fullmatch(attributes.get("r", ""))):
            self.cell, self.row, self.column = found[0], int(found[2]), _column_number(found[1])
        elif tag == "c":
            self.cell, self.column = f"{self.column + 1} of row {self.row}", self.column + 1
        elif tag in ("v", "is"):
            self.filled += 1
            self.lowest = max(self.lowest, (self.row, self.cell))
            self.widest = max(self.widest, (self.column, self.cell))

    def require_filled(self, name: str) -> None:
        if self.lowest[0] * self.widest[0] > limits.MAX_EMPTY_CELLS + 2 * self.filled:
            cells = " and the cell ".join(dict.fromkeys((self.lowest[1], self.widest[1])))
            raise ValueError(
                f"A sheet of {name} reaches to the cell {cells}, which leaves more than the limit of "
                f"{limits.MAX_EMPTY_CELLS:,} cells empty. Delete what lies outside the table."
            )


@cache
def _column_number(letters: str) -> int:
    return sum(
        (ord(each) - ord("A") + 1) * LETTERS**place for place, each in enumerate(letters.upper()[::-1])
    )


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def worksheets(name: str, path: Path, allowance: int) -> Iterator[tuple[str, bytes]]:
    """The title and CSV text of each."""
    import fastexcel

    with zipfile.ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > allowance:
            raise limits.too_large_unpacked(name)
        for member in archive.namelist():
            if "sheets/" in member and member.endswith(".xml"):
                with archive.open(member) as stream:
                    markup.parse(name, stream, (extent := _Extent()).start)
                extent.require_filled(name)
    try:
        book = fastexcel.read_excel(path.read_bytes())
        for title in book.sheet_names:
            sheet = book.load_sheet(title, header_row=None, dtypes="string")
            if sheet.width:
                yield title, sheet.to_polars().write_csv(include_header=False).encode()
    except fastexcel.FastExcelError as error:
        raise ValueError(f"{name} is a damaged workbook: {str(error).splitlines()[0]}") from error
