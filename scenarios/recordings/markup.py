"""Reads XML as a stream of events, and never expands an entity."""

from collections.abc import Callable
from pathlib import Path
from typing import IO
from xml.parsers import expat

from scenarios.recordings import limits

BLOCK_BYTES = 2**18
UNFINISHED = (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)


class _Found(Exception):
    """Ends a parse early."""


def root_of(name: str, path: Path) -> str:
    """The tag of the outermost element of the file at `path`, called `name`. Empty if it is no XML."""

    def stop(tag: str, attributes: dict[str, str]) -> None:
        raise _Found(tag)

    try:
        with path.open("rb") as stream:
            _feed(name, stream, stop, None, None)
    except _Found as found:
        return str(found)
    except expat.ExpatError:
        pass
    return ""


def parse(
    name: str,
    stream: IO[bytes],
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> bool:
    """Call `start`, `end` and `text` through the `stream` of the file `name`. True if it ends early."""
    try:
        _feed(name, stream, start, end, text)
    except expat.ExpatError as error:
        if expat.errors.messages[error.code] not in UNFINISHED:
            raise ValueError(f"{name} is damaged: {error}.") from error
        return True
    return False


def _feed(name: str, stream: IO[bytes], start: Callable, end: Callable | None, text: Callable | None) -> None:
    depth = fed = 0

    def refuse_entities(*_: object) -> None:
        raise ValueError(
            f"{name} defines XML entities, which no file of traffic needs. They are never expanded."
        )

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.MAX_XML_DEPTH:
            raise ValueError(f"{name} nests elements deeper than the limit of {limits.MAX_XML_DEPTH}.")
        start(tag, attributes)

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1
        if end:
            end(tag)

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.CharacterDataHandler, parser.EntityDeclHandler = text, refuse_entities
    try:
        while block := stream.read(BLOCK_BYTES):
            parser.Parse(block, False)
            # The parser stays at the start of a tag until it has seen all of it.
            if (fed := fed + len(block)) - parser.CurrentByteIndex > limits.MAX_TAG_BYTES:
                raise ValueError(
                    f"{name} has a tag or an attribute over the limit of {limits.MAX_TAG_BYTES >> 20} MB."
                )
        parser.Parse(b"", True)
    except LookupError as error:
        raise ValueError(
            f"{name} declares an encoding that cannot be read ({error}). Save it as UTF-8."
        ) from error
