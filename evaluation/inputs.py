"""Arguments as users give them."""

import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

PathLike = str | os.PathLike[str]
Item = TypeVar("Item")
Several: TypeAlias = Item | Iterable[Item]
Numbers: TypeAlias = Several[float | str]


def as_list(value: object) -> list[Any]:
    """One value or many. Text may hold several, separated by commas, unless it names a file."""
    items = (
        value
        if isinstance(value, Iterable) and not isinstance(value, str) and not hasattr(value, "predict")
        else [value]
    )
    listed: list[Any] = []
    for item in items:
        if isinstance(item, str) and not os.path.exists(item):
            listed += [part.strip() for part in item.split(",") if part.strip()]
        else:
            listed.append(item)
    return [item for index, item in enumerate(listed) if item is not None and item not in listed[:index]]


def split_label(text: str) -> tuple[str, str]:
    """The two sides of `label=rest`. The label is empty if there is none, or if a file is called so."""
    named = re.fullmatch(r"([\w. -]+)=(.+)", text)
    is_file = os.path.exists(text.partition("+")[0].partition(":")[0])
    return (named[1].strip(), named[2].strip()) if named and not is_file else ("", text)


def as_numbers(name: str, value: Numbers | None) -> list[float]:
    try:
        return list(dict.fromkeys(float(each) for each in as_list(value)))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, not {value!r}.") from None


def labelled(kind: str, pairs: list[tuple[str, Item]]) -> dict[str, Item]:
    labels = [label for label, _ in pairs]
    if not labels:
        raise ValueError(f"Give at least one {kind}.")
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(
            f"Two {kind}s are both called {twice[0]!r}. Name them apart; predictors can be a dict."
        )
    return dict(pairs)


def require_writable(path: Path) -> None:
    """Raise unless a file can be written at `path`, so that no work is done that could not be kept."""
    folder = next(each for each in path.absolute().parents if os.path.lexists(each))
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(f"Cannot write to {folder}: {error.strerror}. Choose another place.") from error
    if path.is_file() and not os.access(path, os.W_OK):
        raise OSError(f"Cannot write {path}, which is read-only. Choose another place.")


def require_new(path: Path, overwrite: bool) -> None:
    """Raise unless a file can be written at `path`, where one may exist only with `overwrite`."""
    if path.is_dir():
        raise ValueError(f"{path} exists, and is a folder. Name a new file.")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists. Name a new file, or pass --overwrite.")
    require_writable(path)


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)
