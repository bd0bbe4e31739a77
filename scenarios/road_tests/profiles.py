"""How the lead vehicle moved in real rear-end conflicts, as QUADRIS describes it."""

import os
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xxhash

from scenarios.road_tests.tables import read_events

COLUMNS = ("Id", "v_c", "a_1", "a_2", "tau_1", "tau_2", "weight")
LIMITS = {
    "v_c": (0.0, 40.0),
    "a_1": (-12.0, 12.0),
    "a_2": (-12.0, 12.0),
    "tau_1": (0.0, 30.0),
    "tau_2": (0.0, 30.0),
}
ROUNDING_MPS = 0.05
"""A speed that the file's rounding has put this far under 0 is 0."""


class Profile(NamedTuple):
    """From `speed`, two steady accelerations in turn. The speed then holds."""

    speed: float
    first_mps2: float
    first_s: float
    second_mps2: float
    second_s: float

    @property
    def knots(self) -> list[tuple[float, float]]:
        middle = self.speed + self.first_mps2 * self.first_s
        last = middle + self.second_mps2 * self.second_s
        return [(self.first_s, max(middle, 0.0)), (self.first_s + self.second_s, max(last, 0.0))]

    @property
    def hardest_braking(self) -> float:
        return max(-self.first_mps2 * (self.first_s > 0), -self.second_mps2 * (self.second_s > 0), 0.0)

    @property
    def speed_lost(self) -> float:
        return max(self.speed - self.knots[-1][1], 0.0)


@dataclass(frozen=True)
class Profiles:
    """The rows of a file. They travel with the family, and `digest` stands for them in a run's identity."""

    digest: str
    ids: tuple[float, ...] = field(repr=False)
    rows: tuple[Profile, ...] = field(repr=False)
    weights: tuple[float, ...] = field(repr=False)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Profiles":
        table = read_events(path, COLUMNS)
        middle = table["v_c"] - table["a_1"] * table["tau_1"]
        start = middle - table["a_2"] * table["tau_2"]
        derived = {"the starting speed": start, "the speed between its phases": middle}
        limits = LIMITS | {"weight": (0.0, np.inf)} | dict.fromkeys(derived, (-ROUNDING_MPS, 40.0))
        for name, (least, most) in limits.items():
            values = (table | derived)[name]
            if len(wrong := np.flatnonzero((values < least) | (values > most))):
                raise ValueError(
                    f"In {path}, the row with Id {table['Id'][wrong[0]]:g} has {values[wrong[0]]:g} as "
                    f"{name}, which must be from {round(least):g} to {most:g} in SI units."
                )
        rows = np.column_stack([start.clip(0.0), *(table[name] for name in ("a_2", "tau_2", "a_1", "tau_1"))])
        digest = xxhash.xxh3_64_hexdigest(np.column_stack([rows, table["Id"], table["weight"]]).tobytes())
        profiles = tuple(Profile(*row) for row in rows.tolist())
        return cls(digest, tuple(table["Id"].tolist()), profiles, tuple(table["weight"].tolist()))
