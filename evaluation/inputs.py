"""Arguments as users give them."""

import os
from collections.abc import Iterable
from typing import Any

PathLike = str | os.PathLike[str]


def as_list(value: Any) -> list[Any]:
    """One value or many. Text may hold several, separated by commas, unless it names a file."""
    items = (
        value
        if isinstance(value, Iterable) and not isinstance(value, str) and not hasattr(value, "predict")
        else [value]
    )
    listed: list[Any] = []
    for item in items:
        several = isinstance(item, str) and not os.path.exists(item)
        listed += [part.strip() for part in item.split(",") if part.strip()] if several else [item]
    return [item for index, item in enumerate(listed) if item is not None and item not in listed[:index]]


def as_numbers(name: str, value: Any) -> list[float]:
    try:
        return list(dict.fromkeys(float(each) for each in as_list(value)))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, not {value!r}.") from None
