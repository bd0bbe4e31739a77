"""Fits a sensor to a log of its detections beside the truth."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl
import scipy
from jaxtyping import Bool, Float

from scenarios.recordings.rows import USUAL_SIZE_M
from simenv.sensors.fault import Fault
from simenv.sensors.faults.ghosts import WIDEST_M, Ghosts
from simenv.sensors.faults.measured import Misses, TrackError, renewal_chances, tail_factors
from simenv.sensors.faults.occlusion import Occlusion, cover
from simenv.sensors.scan import GHOST_SLOTS, drift_correlation
from simenv.sensors.sensor import ALL_ROUND_DEG, Sensor

AXES = {"along": "x", "across": "y"}
BANDS_M = np.array([0, 15, 30, 45, 60, 80, 100, 130, 160, 200, 250, 300, 400, 3000], float)
"""Misses are counted between these ranges."""
KNOTS_M = np.array([5, 10, 15, 20, *BANDS_M[2:-1]], float)
"""The spread runs in straight lines between these. A step in it would look like a jump of the vehicle."""
BORDER_M = 0.1
ENOUGH_VEHICLES = 30
"""With fewer, a spread that is mostly a bias of each track is unsure by more than an eighth."""
FEWEST_VEHICLES = 5
FEWEST_ROWS = 50
LAGS_S = (0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0, 1.5, 2.0, 3.0, 4.0)
LONG_TRACK_ROWS = 20
DEGREES = (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 20.0, 100.0)
"""The tails that are tried."""
LORRY_M = (16.5, 2.55)
LEAST_OCCLUSION = 0.1
"""If hidden vehicles are not missed this much more often than others, the log shows no occlusion."""
ASSUMED_OCCLUSION = Occlusion(0.4, 0.95)
"""That of our lidar and camera."""
ASSUMED_LIFE_S = 0.2
LEAST_BLIND_DEG = 20.0
SIGNIFICANT_DIGITS = 3


class SensorFit(NamedTuple):
    """A fitted sensor, and the figures of the log that it can be held against."""

    sensor: Sensor
    bands: pl.DataFrame
    """For each band of range: its vehicles, and the log's and the sensor's spreads and misses."""
    correlations: pl.DataFrame
    """For each axis and lag: the autocorrelation of the log's errors and of the sensor's."""
    notes: list[str]
    """Where the log is too thin, and what was assumed."""


def fit(log: pl.DataFrame, name: str) -> SensorFit:
    """The sensor of this `name` that made the `log`, which is as `read_detections` gives it."""
    real, dt = _with_frames(log.drop_nulls("true_x"))
    seen, notes = real.filter("seen"), list[str]()
    if len(seen) < FEWEST_ROWS or seen["track"].n_unique() < FEWEST_VEHICLES:
        raise ValueError(
            f"The log has {len(seen):,} detections of {seen['track'].n_unique():,} real vehicles. A fit "
            f"needs at least {FEWEST_ROWS} of {FEWEST_VEHICLES}, and is good from some hundreds of vehicles."
        )
    view = _field_of_view(real, notes)
    real = real.with_columns(**_occlusion(real))
    real = real.filter(
        pl.col("range") <= view.range_m, view.faces(real.select("true_x", "true_y").to_numpy())
    )
    error, correlations = _track_error(seen, dt, notes)
    occlusion, open_view = _fitted_occlusion(real, notes)
    misses = _misses(open_view, dt, notes)
    faults: list[Fault] = [misses, *_ghosts(log, dt, notes), error, *occlusion]
    sensor = Sensor(tuple(faults), view.range_m, name, False, view.field_of_view_deg, view.direction_deg)
    bands = _bands(seen, open_view, error, misses)
    thin = bands.filter(pl.col("vehicles") < ENOUGH_VEHICLES).select("from_m", "to_m", "vehicles").rows()
    if thin:
        listed = "; ".join(
            f"{count} from {low:g} to {min(high, view.range_m):g} m" for low, high, count in thin
        )
        notes.insert(
            0, f"The log is too thin where it has under {ENOUGH_VEHICLES} detected vehicles: {listed}."
        )
    return SensorFit(sensor, bands, correlations, notes)


def _with_frames(real: pl.DataFrame) -> tuple[pl.DataFrame, float]:
    """The rows of `real` vehicles with their track, frame, range and band, and the time between frames."""
    real = real.with_columns(track=pl.struct("run", "id").rle_id(), seen=pl.col("x").is_not_null())
    dt = real.select(pl.col("t").diff().over("track").median()).item()
    if not dt or not 0.001 <= dt <= 1.0:
        step = f"{dt:g} s apart" if dt else "single"
        raise ValueError(
            f"The rows of each vehicle are {step}. A fit needs them 0.001 to 1 s apart, in seconds."
        )
    distance = np.hypot(real["true_x"].to_numpy(), real["true_y"].to_numpy())
    frame = (pl.col("t").diff().fill_null(0.0) / dt).round().cum_sum().over("track").cast(pl.Int64)
    return real.with_columns(frame=frame, range=distance, band=np.digitize(distance, BANDS_M) - 1), dt


def _field_of_view(real: pl.DataFrame, notes: list[str]) -> Sensor:
    """It reaches as far as any detection. A sector is blind if vehicles were in it and none was detected."""
    seen = real["seen"].to_numpy()
    range_m = max(float(math.ceil(real["range"].to_numpy()[seen].max())), 1.0)
    if not (real["range"] > range_m).any():
        notes.append(
            f"No vehicle in the log lies beyond {range_m:g} m, so the sensor may see further than that."
        )
    bearings = np.degrees(np.arctan2(real["true_y"].to_numpy(), real["true_x"].to_numpy()))
    detected = np.sort(bearings[seen])
    gaps = np.diff(detected, append=detected[0] + ALL_ROUND_DEG)
    start, blind_deg = detected[gaps.argmax()], gaps.max()
    middle = (start + blind_deg / 2) % ALL_ROUND_DEG - 180.0
    angle = min(math.ceil(ALL_ROUND_DEG - blind_deg) + 1.0, ALL_ROUND_DEG)
    narrow = Sensor(range_m=range_m, field_of_view_deg=angle, direction_deg=float(round(middle)))
    outside = (
        ~narrow.faces(real.select("true_x", "true_y").to_numpy()) & (real["range"] <= range_m).to_numpy()
    )
    if blind_deg > LEAST_BLIND_DEG and outside.sum() >= FEWEST_ROWS:
        return narrow
    if blind_deg > ALL_ROUND_DEG / 4:
        notes.append(
            f"The log has hardly a vehicle outside an angle of {angle:g}°, and the sensor is taken to see "
            "all round. Set field_of_view_deg if it does not."
        )
    return Sensor(range_m=range_m)


def _track_error(seen: pl.DataFrame, dt: float, notes: list[str]) -> tuple[TrackError, pl.DataFrame]:
    distance, tracks = seen["range"].to_numpy(), seen["track"].to_numpy()
    nearest = np.digitize(distance, (KNOTS_M[1:] + KNOTS_M[:-1]) / 2)
    vehicles = np.array([len(np.unique(tracks[nearest == each])) for each in range(len(KNOTS_M))])
    knots = KNOTS_M[vehicles >= min(ENOUGH_VEHICLES, vehicles.max())]
    spreads, shares, curves = [], [], []
    for axis, column in AXES.items():
        errors = (seen[column] - seen[f"true_{column}"]).to_numpy()
        spreads.append(_spread(distance, errors, knots))
        scaled = seen.select(
            "track", "frame", z=errors / np.maximum(np.interp(distance, knots, spreads[-1]), 1e-9)
        )
        lags_s, measured = _autocorrelation(scaled, dt)
        bias, drift, drift_s = _slow_parts(lags_s, measured)
        shares.append((bias, drift, drift_s, _degrees(scaled)))
        fitted = bias + drift * drift_correlation(lags_s, drift_s)
        curves.append(pl.DataFrame({"axis": axis, "lag_s": lags_s, "log": measured, "fit": fitted}))
    if lags_s.max(initial=0.0) < 2.0:
        notes.append("Too few tracks last 2 s to tell a track's bias from its drift.")
    tables = (_rounded(each) for each in (knots, *spreads))
    return TrackError(*tables, *zip(*shares, strict=True)), pl.concat(curves)


def _spread(distance: np.ndarray, errors: np.ndarray, knots: np.ndarray) -> Float[np.ndarray, " knot"]:
    """The standard deviation at the `knots`.

    Its shape is fitted to the absolute errors, which a few bad tracks sway less than their squares. One
    factor then gives it the level of the squares.
    """
    size = np.abs(errors)
    if not size.any():
        return np.zeros(len(knots))
    basis = np.column_stack([np.interp(distance, knots, each) for each in np.eye(len(knots))])
    local = (size @ basis) / np.maximum(basis.sum(0), 1e-9) + 1e-3 * size.mean()
    weights = 1.0 / (basis @ local)
    shape = np.maximum(np.linalg.lstsq(basis * weights[:, None], size * weights)[0], local / 2)
    return shape * math.sqrt(np.mean(np.square(errors / (basis @ shape))))


def _pairs(table: pl.DataFrame, frames: int) -> pl.DataFrame:
    """Each row of `table` beside that of its track so many `frames` later."""
    return table.join(table.with_columns(pl.col("frame") - frames), ("track", "frame"), suffix="_later")


def _autocorrelation(scaled: pl.DataFrame, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """The lags at which enough tracks have pairs of errors, in seconds, and the correlation at each."""
    lags_s, found = [], []
    for frames in sorted({max(round(each / dt), 1) for each in LAGS_S}):
        pairs = _pairs(scaled, frames)
        now, later = pairs["z"].to_numpy(), pairs["z_later"].to_numpy()
        if pairs["track"].n_unique() >= FEWEST_VEHICLES and now.any():
            lags_s.append(frames * dt)
            found.append(2.0 * (now @ later) / (now @ now + later @ later))
    return np.array(lags_s, float), np.array(found, float)


def _slow_parts(lags_s: np.ndarray, measured: np.ndarray) -> tuple[float, float, float]:
    """The shares of the variance in a track's bias and in its drift, and the drift's correlation time."""
    if not len(lags_s):
        return 0.0, 0.0, 1.0
    # What a filter meets is the part that is not correlated, so errors count in proportion to that.
    weights, fits = 1.0 / np.maximum(1.0 - measured, 0.01), []
    for drift_s in np.geomspace(lags_s[0], max(lags_s[-1], 2 * lags_s[0]), 40):
        basis = np.column_stack([np.ones(len(lags_s)), drift_correlation(lags_s, drift_s)])
        shares, misfit = scipy.optimize.nnls(basis * weights[:, None], measured * weights)
        fits.append((misfit, *shares / max(shares.sum(), 1.0), drift_s))
    _, bias, drift, drift_s = min(fits)
    return math.floor(1000 * bias) / 1000, math.floor(999.9 * drift) / 1000, round(float(drift_s), 2)


def _degrees(scaled: pl.DataFrame) -> float:
    """Of the Student's t whose tracks differ in size as much as these. A bias does not move their steps."""
    steps = (
        _pairs(scaled, 1)
        .group_by("track")
        .agg(size=(pl.col("z_later") - pl.col("z")).pow(2).mean(), n=pl.len())
    )
    steps = steps.filter(pl.col("n") >= LONG_TRACK_ROWS, pl.col("size") > 0)
    if len(steps) < FEWEST_VEHICLES:
        return DEGREES[-1]
    # The logarithm of the RMS of n steps of white noise varies by 3 / 4n by chance.
    spread = np.var(np.log(steps["size"].to_numpy()) / 2) - np.mean(0.75 / steps["n"].to_numpy())
    return DEGREES[np.abs(np.log(tail_factors(DEGREES)).var(0) - spread).argmin()]


def _occlusion(real: pl.DataFrame) -> dict[str, Bool[np.ndarray, " row"]]:
    """Which rows are `hidden` even if all vehicles are cars, and which `clear` even if all are lorries."""
    frames = real.select(pl.struct("run", "t").rank("dense") - 1).to_series().to_numpy()
    columns = real.select(pl.int_range(1, pl.len() + 1).over("run", "t")).to_series().to_numpy()
    shape = (frames.max() + 1, columns.max() + 1)
    offsets, there = np.zeros((*shape, 2)), np.zeros(shape, bool)
    offsets[frames, columns], there[frames, columns] = real.select("true_x", "true_y").to_numpy(), True
    cars, lorries = (np.full(offsets.shape, size) for size in (tuple(USUAL_SIZE_M.values()), LORRY_M))
    hidden = cover(offsets, cars, there)[frames, columns] > 0
    # Each vehicle stands there twice, as the car that is looked for and as the lorry that may hide others.
    both = (
        np.hstack([offsets, offsets[:, 1:]]),
        np.hstack([cars, lorries[:, 1:]]),
        np.hstack([there, there[:, 1:]]),
    )
    return {"hidden": hidden, "clear": cover(*both)[frames, columns] == 0}


def _fitted_occlusion(real: pl.DataFrame, notes: list[str]) -> tuple[list[Occlusion], pl.DataFrame]:
    """The fault, if there is any, and the rows of `real` whose misses it does not explain."""
    hidden, clear = real.filter("hidden"), real.filter("clear")
    if len(hidden) < FEWEST_ROWS or len(clear) < FEWEST_ROWS:
        notes.append(
            "The log has too few hidden or open vehicles to show occlusion, so our lidar's is assumed."
        )
        return [ASSUMED_OCCLUSION], real.filter(~pl.col("hidden")) if len(hidden) < FEWEST_ROWS else real
    usual = clear.group_by("band").agg(usual=pl.col("seen").mean())
    found, expected = hidden.join(usual, "band").select(pl.col("seen", "usual").sum()).row(0)
    rate = round(1.0 - found / max(expected, 1.0), 2)
    if rate < LEAST_OCCLUSION:
        return [], real
    return [Occlusion(rate, max(rate, ASSUMED_OCCLUSION.truck_rate))], clear


def _misses(rows: pl.DataFrame, dt: float, notes: list[str]) -> Misses:
    bands = rows.group_by("band").agg(rate=1.0 - pl.col("seen").mean()).sort("band")
    borders = BANDS_M[bands["band"].to_numpy()[1:]]
    ranges_m = [float(each) for border in borders for each in (border - BORDER_M, border)] or [0.0]
    rates = _rounded(bands["rate"].to_numpy().repeat(2)[1:-1] if len(borders) else bands["rate"].to_numpy())
    missed = _pairs(rows.select("track", "frame", "seen", "range"), 1).filter(~pl.col("seen"))
    rate, ended = np.interp(missed["range"].to_numpy(), ranges_m, rates), missed["seen_later"].sum()
    if ended < FEWEST_VEHICLES:
        notes += [
            f"The log has too few misses to show their bursts, so {Misses.mean_burst_s:g} s is assumed."
        ] * any(rates)
        return Misses(tuple(ranges_m), rates)
    bursts_s = np.geomspace(0.1, 30.0, 200)
    expected = np.array([((1.0 - rate) * renewal_chances(rate, each, dt)).sum() for each in bursts_s])
    return Misses(tuple(ranges_m), rates, round(float(bursts_s[np.abs(expected - ended).argmin()]), 2))


def _ghosts(log: pl.DataFrame, dt: float, notes: list[str]) -> list[Ghosts]:
    """Simulated false cars appear ahead, near the ego's path, so only those of the log count that do."""
    false = log.filter(pl.col("true_x").is_null())
    ahead = false.filter(pl.col("x") > 0.0, pl.col("y").abs() <= WIDEST_M + 1.0)
    if len(ahead) < len(false):
        notes.append(f"{len(false) - len(ahead):,} false detections behind or far aside are not simulated.")
    if ahead.is_empty():
        return []
    rate = len(ahead) / log.select("run", "t").n_unique() / GHOST_SLOTS
    named = ahead.filter(pl.col("id") != "").sort("run", "id", "t")
    lives = named.select((pl.col("t").diff().over("run", "id") > 1.5 * dt).fill_null(True).sum()).item()
    if lives < FEWEST_VEHICLES:
        notes.append(
            f"Too few false detections have ids to show their lives, so {ASSUMED_LIFE_S:g} s is assumed."
        )
    if rate > 1.0:
        notes.append(
            f"The log has more false detections than the {GHOST_SLOTS} in a frame that can be simulated."
        )
    life_s = dt * len(named) / lives if lives >= FEWEST_VEHICLES else ASSUMED_LIFE_S
    return [Ghosts(*_rounded([min(rate, 1.0), life_s]))]


def _bands(seen: pl.DataFrame, open_view: pl.DataFrame, error: TrackError, misses: Misses) -> pl.DataFrame:
    def at_ranges(rows: pl.DataFrame, ranges_m: tuple, table: tuple) -> np.ndarray:
        return np.interp(rows["range"].to_numpy(), ranges_m, table)

    errors = seen.select(
        "band",
        "track",
        "range",
        **{f"{axis}_m": pl.col(column) - pl.col(f"true_{column}") for axis, column in AXES.items()},
        **{f"fitted_{axis}_m": at_ranges(seen, error.ranges_m, getattr(error, f"{axis}_m")) for axis in AXES},
    )
    spreads = errors.group_by("band").agg(
        pl.col("^.*_m$").pow(2).mean().sqrt(),
        range_m=pl.col("range").mean(),
        vehicles=pl.col("track").n_unique(),
    )
    missed = open_view.select(
        "band",
        miss_rate=1.0 - pl.col("seen").cast(pl.Float64),
        fitted_miss_rate=at_ranges(open_view, misses.ranges_m, misses.rate),
    )
    table = spreads.join(missed.group_by("band").mean(), "band", how="left").sort("band")
    bands = table["band"].to_numpy()
    return table.drop("band").select(
        pl.Series("from_m", BANDS_M[bands]), pl.Series("to_m", BANDS_M[bands + 1]), pl.all()
    )


def _rounded(values: np.ndarray | list[float]) -> tuple[float, ...]:
    return tuple(float(f"{each:.{SIGNIFICANT_DIGITS}g}") for each in values)
