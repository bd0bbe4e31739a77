"""From a column of times or frames to seconds. Whatever has to be guessed is said in a note."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import polars as pl

from scenarios.recordings.rows import Ledger

SAMPLED_VEHICLES = 40
STEP_S = (0.001, 2.0)
UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
LEAST_FINE_STEP = 5.0
"""In any unit finer than seconds, rows are at least this far apart."""
HIGHWAY_MPS = 70.0
USUAL_RATES = (1.0, 2.0, 2.5, 4.0, 5.0, 10.0, 12.5, 15.0, 20.0, 25.0, 30.0, 50.0, 60.0, 100.0)
AGREEMENT = 0.07
DATE_FORMS = (None, *(f"{day} %H:%M:%S%.f" for day in ("%m/%d/%Y", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y")))
"""None lets polars find the form. Only differences count, so day and month may be taken for each other."""
PACKED_SECONDS = (1.0, 10.0, 100.0, 1000.0, 1e6)
SKIPPED = (40, 4040)
"""By how much HHMMSS jumps at a full minute, and at a full hour."""
GIVE_THE_RATE = "give the frames per second with --rate (`rate=` in Python)"
BREAK_STEPS, AGREEING_SHARE = 3.0, 0.8


class Steps(NamedTuple):
    """Between successive rows of some vehicles."""

    clock: np.ndarray
    frames: np.ndarray
    metres: np.ndarray

    @classmethod
    def of(cls, table: pl.DataFrame) -> "Steps":
        """`table` has `id, t, frame, x, y`. Either `t` or `frame` may be null throughout."""
        ids = table["id"].gather_every(max(len(table) // SAMPLED_VEHICLES, 1)).unique()
        some = table.filter(pl.col("id").is_in(ids.implode())).sort("id", "t", "frame")
        steps = some.select(pl.col("id", "t", "frame", "x", "y").diff()).filter(pl.col("id") == 0)
        steps = steps.filter((pl.col("t") > 0) | (pl.col("frame") > 0))
        clock, frames, dx, dy = (steps[name].to_numpy() for name in ("t", "frame", "x", "y"))
        return cls(clock, frames, np.hypot(dx, dy))

    def clock_per_frame(self) -> float:
        """NaN unless both clocks tick. A clock that is coarser than the frames still gives its mean pace."""
        usable = (self.frames > 0) & np.isfinite(self.clock)
        clock, frames = self.clock[usable], self.frames[usable]
        if not (clock > 0).any():
            return np.nan
        unbroken = clock <= BREAK_STEPS * np.median(clock[clock > 0])
        return float(clock[unbroken].sum() / frames[unbroken].sum())

    def clock_ticks_evenly(self) -> bool:
        """With every row, and in step with the frames."""
        paces = self.clock[self.frames > 0] / self.frames[self.frames > 0]
        return bool(
            len(paces) and np.mean(np.abs(paces / self.clock_per_frame() - 1.0) < 0.5) > AGREEING_SHARE
        )


def seconds(
    name: str,
    table: pl.DataFrame,
    unit: float | None,
    rate: float | None,
    speed: float | None,
    ledger: Ledger,
) -> pl.Expr:
    """`unit` is that of `t` if known, `rate` the frames per second, and `speed` what the file says in m/s."""
    steps, (has_clock, has_frames) = Steps.of(table), (table[each].count() > 0 for each in ("t", "frame"))
    if not len(steps.metres):
        return pl.coalesce("t", "frame")
    if rate:
        if not has_frames and unit:
            raise ValueError(f"A rate applies to frame numbers, but {name} has times, and no frames.")
        return pl.col("frame" if has_frames else "t") / rate
    if unit is None and (per_second := _packing(table["t"], steps)):
        ledger.notes.append(f"The times of {name} were read as hours, minutes and seconds in one number.")
        ledger.corrected, packed = True, pl.col("t") / per_second
        return packed % 100 + 60 * (packed // 100 % 100) + 3600 * (packed // 10_000)
    pace = steps.clock_per_frame()
    if not has_clock or (has_frames and not pace > 0 and (steps.frames > 0).any()):
        found = _rate_from_speed(name, steps.metres / steps.frames, speed, ledger)
        if found is None:
            raise ValueError(f"{name} has frames and no usable times. To read it, {GIVE_THE_RATE}.")
        return pl.col("frame") / found
    if pace > 0 and not steps.clock_ticks_evenly():
        found = usual_rate(1.0 / (pace * (unit or _unit(name, pace, steps, ledger))))
        ledger.notes.append(
            f"The times of {name} are coarser than its frames, which were read at {found:g} Hz."
        )
        return pl.col("frame") / found
    step = float(np.median(steps.clock[steps.clock > 0]))
    if unit is None and step == 1.0 and (table["t"] % 1 == 0).all():
        return pl.col("t") / _rate_of_whole_numbers(name, steps, speed, ledger)
    return pl.col("t") * (unit or _unit(name, step, steps, ledger))


def usual_rate(rate: float) -> float:
    nearest = min(USUAL_RATES, key=lambda each: abs(each / rate - 1.0))
    return nearest if abs(nearest / rate - 1.0) < AGREEMENT else round(rate, 2)


def as_seconds(texts: pl.Series) -> pl.Series:
    """Dates with times, or times of day, as text. Null for what is neither."""
    # The vehicles of a frame repeat its time, which is parsed only once if they follow each other.
    runs = texts.rle().struct.unnest()
    return _parsed(runs["value"]).gather(np.arange(len(runs)).repeat(runs["len"].to_numpy()))


def _parsed(texts: pl.Series) -> pl.Series:
    texts = texts.str.replace(r"(:\d\d),", "$1.")
    parts = texts.str.extract_groups(r"^(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)$").struct.unnest().cast(pl.Float64)
    hours, minutes, rest = parts.get_columns()
    if rest.count():
        return 3600.0 * hours.fill_null(0.0) + 60.0 * minutes + rest
    for form in DATE_FORMS:
        with suppress(pl.exceptions.PolarsError):
            moments = texts.str.to_datetime(form, strict=False, time_unit="us", time_zone="UTC")
            if moments.count():
                return moments.dt.epoch("us") / 1e6
    return rest


def _packing(clock: pl.Series, steps: Steps) -> float | None:
    """What one second counts, if the `clock` is HHMMSS and perhaps more digits. It skips each minute."""
    ticks = steps.clock[steps.clock > 0]
    for per_second in PACKED_SECONDS if len(ticks) else ():
        step, whole = np.median(ticks) / per_second, clock // per_second
        beyond = ticks[:, None] / per_second - SKIPPED
        skips = ((beyond > 0) & (beyond < BREAK_STEPS * step)).any()
        if skips and step <= STEP_S[1] and ((whole % 100 < 60) & (whole // 100 % 100 < 60)).all():
            return per_second
    return None


def _unit(name: str, step: float, steps: Steps, ledger: Ledger) -> float:
    if step <= STEP_S[1]:
        return 1.0
    speed = float(np.nanmedian(steps.metres)) / step
    for words, unit in UNITS.items():
        if step >= LEAST_FINE_STEP and step * unit <= STEP_S[1] and speed / unit < HIGHWAY_MPS:
            ledger.notes.append(f"The times of {name} rise by {step:g} a row, so they were read as {words}.")
            return unit
    raise ValueError(
        f"The times of {name} rise by {step:g} a row, which fits no unit: rows must be {STEP_S[0]:g} to "
        f"{STEP_S[1]:g} s apart. If they are frame numbers, {GIVE_THE_RATE}."
    )


def _rate_of_whole_numbers(name: str, steps: Steps, speed: float | None, ledger: Ledger) -> float:
    rate = _rate_from_speed(name, steps.metres / steps.clock, speed, ledger)
    if rate is None:
        ledger.notes.append(
            f"In {name}, t counts in ones and looks like frames. It was read as seconds; if that is wrong, "
            f"{GIVE_THE_RATE}."
        )
    return rate or 1.0


def _rate_from_speed(
    name: str, metres_per_frame: np.ndarray, speed: float | None, ledger: Ledger
) -> float | None:
    moved = metres_per_frame[np.isfinite(metres_per_frame)]
    if not speed or not moved.any() or (rate := usual_rate(speed / moved.mean())) not in USUAL_RATES:
        return None
    if rate != 1.0:
        ledger.reread = True
        ledger.notes.append(
            f"{name} counts frames. Its speeds, taken as m/s, put them at {rate:g} Hz; if that is wrong, "
            f"{GIVE_THE_RATE}."
        )
    return rate
