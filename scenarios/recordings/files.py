"""Turns a file, folder, .gz, .zip or .xlsx into plain files on disk, judging by content and not by name."""

import gzip
import io
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

import xxhash

from scenarios.recordings import limits, workbooks

CHUNK = 2**20
DRONE_PARTS = ("tracks", "tracksmeta", "recordingmeta")


@dataclass(frozen=True)
class File:
    name: str
    """What the user knows it as."""
    path: Path


def find_files(path: Path) -> list[File]:
    """The files to read. A file of a drone dataset brings along the others of its recording."""
    if not path.exists():
        raise FileNotFoundError(f"No such file or folder: {path}")
    if path.is_dir():
        files = [File(each.relative_to(path).as_posix(), each) for each in sorted(path.rglob("*"))]
        files = [file for file in files if file.path.is_file() and not _is_clutter(file.name)]
    elif not path.is_file():
        raise ValueError(f"{path} is neither a regular file nor a folder.")
    else:
        prefix, part = drone_part(path.name)
        siblings = sorted(path.parent.iterdir()) if part else []
        related = [each for each in siblings if drone_part(each.name)[0] == prefix and each != path]
        kept = [each for each in related if drone_part(each.name)[1] not in (None, part)]
        files = [File(each.name, each) for each in (path, *kept)]
    if len(files) > limits.MAX_FILES:
        raise ValueError(f"{path} holds more than {limits.MAX_FILES:,} files. Name a smaller folder.")
    for file in files:
        if file.path.stat().st_size > limits.MAX_FILE_BYTES:
            raise ValueError(f"{file.name} is over the size limit of {limits.MAX_FILE_BYTES >> 30} GB.")
    return files


def drone_part(name: str) -> tuple[str, str | None]:
    """Split `01_tracksMeta.csv` into its recording and its part, or None for another kind of name."""
    location = PurePosixPath(name)
    prefix, _, part = location.name.split(".")[0].lower().rpartition("_")
    return str(location.parent / prefix), part if part in DRONE_PARTS else None


def fingerprint(files: list[File]) -> str:
    digest = xxhash.xxh3_128()
    for file in files:
        digest.update(file.name.encode(errors="replace") if len(files) > 1 else b"")
        with file.path.open("rb") as stream:
            while chunk := stream.read(CHUNK):
                digest.update(chunk)
    return digest.hexdigest()


def unpack(file: File, scratch: Path) -> Iterator[File]:
    """The file itself, or what it unpacks to in `scratch`."""
    packed = file.path.stat().st_size
    allowance = max(limits.RATIO_FREE_BYTES, packed * limits.MAX_COMPRESSION_RATIO)
    yield from _Unpacker(scratch, min(allowance, limits.MAX_FILE_BYTES)).unpack(file, depth=0)


def scratch_file(scratch: Path) -> IO[bytes]:
    return tempfile.NamedTemporaryFile(dir=scratch, delete=False)


@dataclass
class _Unpacker:
    scratch: Path
    bytes_left: int

    def unpack(self, file: File, depth: int) -> Iterator[File]:
        with file.path.open("rb") as stream:
            magic = stream.read(4)
        if not magic.startswith((b"\x1f\x8b", b"PK\x03\x04")):
            yield file
            return
        if depth > 2:
            raise ValueError(f"{file.name} is nested in too many archives. Unpack it first.")
        try:
            members = list(self._zip(file) if magic.startswith(b"PK") else self._gzip(file))
        except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"{file.name} is cut short or damaged ({error}). Download it again.") from error
        except RuntimeError as error:
            raise ValueError(f"{file.name} cannot be unpacked ({error}). Unpack it first.") from error
        for member in members:
            yield from self.unpack(member, depth + 1)

    def _gzip(self, file: File) -> Iterator[File]:
        with gzip.open(file.path) as stream:
            yield self._copy(file.name.removesuffix(".gz"), stream)

    def _zip(self, file: File) -> Iterator[File]:
        with zipfile.ZipFile(file.path) as archive:
            names = sorted(name for name in archive.namelist() if not name.endswith("/"))
            if workbooks.is_workbook(archive):
                sheets = list(workbooks.worksheets(file.name, file.path, self.bytes_left))
                for title, text in sheets:
                    name = f"{file.name}/{title}.csv" if len(sheets) > 1 else file.name
                    yield self._copy(name, io.BytesIO(text))
                return
            if len(names) > limits.MAX_FILES:
                raise ValueError(f"{file.name} holds more than {limits.MAX_FILES:,} files.")
            for name in names:
                if not _is_clutter(name):
                    with archive.open(name) as stream:
                        yield self._copy(name, stream)

    def _copy(self, name: str, stream: IO[bytes] | gzip.GzipFile) -> File:
        with scratch_file(self.scratch) as target:
            while chunk := stream.read(CHUNK):
                self.bytes_left -= len(chunk)
                if self.bytes_left < 0:
                    raise limits.too_large_unpacked(name)
                target.write(chunk)
        return File(name, Path(target.name))


def _is_clutter(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)
