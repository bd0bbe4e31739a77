"""Brings a text file to UTF-8 with ordinary line ends, copying it only if it needs that."""

import codecs
from pathlib import Path

from scenarios.recordings import limits
from scenarios.recordings.files import CHUNK, File, scratch_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_utf8(file: File, scratch: Path) -> Path:
    """Single-byte code pages pass unchanged: numbers and column names are ASCII in all of them."""
    with file.path.open("rb") as stream:
        head = stream.read(4096)
    encoding = _wide_encoding(head)
    if encoding is None and b"\r" not in head.replace(b"\r\n", b"")[:-1]:
        return file.path
    with (
        file.path.open(encoding=encoding or "utf-8", errors="replace") as source,
        scratch_file(scratch) as to,
    ):
        while text := source.read(CHUNK):
            to.write(text.encode())
    return Path(to.name)


def check_line_lengths(name: str, path: Path) -> None:
    """A line of twice the limit always covers a whole block without a line end."""
    with path.open("rb") as stream:
        while len(block := stream.read(limits.MAX_LINE_BYTES)) == limits.MAX_LINE_BYTES:
            if b"\n" not in block:
                raise ValueError(f"{name} has a line over the limit of {limits.MAX_LINE_BYTES >> 10} KB.")


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) / 3 > head[::2].count(0):
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 3 > head[1::2].count(0):
        return "utf-16-be"
    return None
