"""What a user can say about a file, where its content leaves doubt."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import xxhash

from scenarios.checks import require_choice, require_number
from scenarios.recordings.columns import ROLES, SIGNED

Columns = Mapping[str, str] | Sequence[str] | str
"""Roles and the columns that hold them: a mapping, or text such as "id=track,t=time"."""


@dataclass(frozen=True)
class Reading:
    recordings: tuple[str, ...] = ()
    units: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    rate: float | None = None

    @classmethod
    def of(
        cls,
        recordings: str | Iterable[str] | None = (),
        units: str | None = None,
        columns: Columns | None = None,
        rate: float | None = None,
    ) -> "Reading":
        if units is not None:
            require_choice("units", units, ("feet", "metres"))
        if rate is not None:
            require_number("rate", rate, 0.5, 1000.0)
        names = [recordings] if isinstance(recordings, str) else recordings or ()
        return cls(tuple(names), units, tuple(sorted(_pairs(columns or {}))), rate and float(rate))

    @property
    def suffix(self) -> str:
        """Of a dataset's fingerprint, as the options change what is read."""
        further = xxhash.xxh32_hexdigest(repr((self.columns, self.rate)).encode())
        return (f"-{self.units}" if self.units else "") + (f"-{further}" if self.columns or self.rate else "")


def _pairs(columns: Columns) -> list[tuple[str, str]]:
    if isinstance(columns, Mapping):
        pairs = [(str(role), str(name)) for role, name in columns.items()]
    elif isinstance(columns, str | list | tuple):
        texts = [columns] if isinstance(columns, str) else map(str, columns)
        parts = [each.partition("=") for text in texts for each in text.split(",") if each.strip()]
        pairs = [(role.strip(), name.strip()) for role, _, name in parts]
    else:
        pairs = [("id", "")]
    for role, name in pairs:
        if not name:
            raise ValueError(f"columns takes ROLE=NAME, as in id=track,t=time, not {columns!r}.")
        require_choice("role of a column", role, ROLES)
        if name.startswith("-") and role not in SIGNED:
            raise ValueError(f"A minus reverses the column of {', '.join(SIGNED)} only, not that of {role}.")
    return list(dict(pairs).items())
