"""Excel workbooks. Each worksheet becomes a text file, and is then read like any other."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

from scenarios.recordings import limits


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def worksheets(name: str, path: Path, allowance: int) -> Iterator[tuple[str, bytes]]:
    """The title and CSV text of each."""
    import fastexcel

    with zipfile.ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > allowance:
            raise limits.too_large_unpacked(name)
    try:
        book = fastexcel.read_excel(path.read_bytes())
        for title in book.sheet_names:
            sheet = book.load_sheet(title, header_row=None, dtypes="string")
            if sheet.width:
                yield title, sheet.to_polars().write_csv(include_header=False).encode()
    except fastexcel.FastExcelError as error:
        raise ValueError(f"{name} is a damaged workbook: {str(error).splitlines()[0]}") from error
