"""A sensor that is fitted to a simulated log is the one that made it."""

import numpy as np
import polars as pl
import pytest
from fitted_sensors import simulated_log

from evaluation import fit_sensor
from scenarios.recordings.detections import read_detections
from simenv.sensors import Ghosts, Misses, Occlusion, TrackError, make_sensor


@pytest.fixture(scope="module")
def short_log():
    return simulated_log("kitti-lidar", 3)


def fitted(log, folder):
    log.write_csv(folder / "log.csv")
    found = fit_sensor(folder / "log.csv", folder / "mine.toml")
    return make_sensor(folder / "mine.toml"), found


def fault(sensor, kind):
    return next(each for each in sensor.faults if isinstance(each, kind))


@pytest.mark.parametrize("name", ["kitti-lidar", "mono-camera"])
def test_it_finds_the_spreads_and_misses_of_a_preset(name, tmp_path):
    (sensor, _), preset = fitted(simulated_log(name, 60), tmp_path), make_sensor(name)

    def at(each, kind, table, ranges_m):
        return np.interp(ranges_m, fault(each, kind).ranges_m, getattr(fault(each, kind), table))

    for table in ("along_m", "across_m"):
        ranges_m = (10, 22.5, 37.5, 52.5, 70)
        assert at(sensor, TrackError, table, ranges_m) == pytest.approx(
            at(preset, TrackError, table, ranges_m), rel=0.2
        )
    rates = [at(each, Misses, "rate", (22.5, 37.5, 52.5, 70)) for each in (sensor, preset)]
    assert rates[0] == pytest.approx(rates[1], rel=0.2, abs=0.003)
    assert fault(sensor, Misses).mean_burst_s == pytest.approx(fault(preset, Misses).mean_burst_s, rel=0.2)
    assert fault(sensor, TrackError).bias_share[0] == pytest.approx(
        fault(preset, TrackError).bias_share[0], abs=0.08
    )
    assert fault(sensor, TrackError).drift_share[0] == pytest.approx(
        fault(preset, TrackError).drift_share[0], abs=0.08
    )
    assert fault(sensor, Ghosts).rate == pytest.approx(fault(preset, Ghosts).rate, rel=0.2, abs=3e-4)
    assert 0.3 < fault(sensor, Occlusion).car_rate < 0.6
    assert (sensor.range_m, sensor.field_of_view_deg) == (80, 360)
    assert (tmp_path / "mine.png").read_bytes()[1:4] == b"PNG"


def test_it_finds_a_field_of_view_and_white_noise(tmp_path):
    sensor, _ = fitted(simulated_log("gaussian+field_of_view_deg=100+range_m=60", 10), tmp_path)
    assert (sensor.range_m, sensor.direction_deg) == pytest.approx((60, 0), abs=2)
    assert sensor.field_of_view_deg == pytest.approx(100, abs=4)
    assert max(fault(sensor, TrackError).bias_share + fault(sensor, TrackError).drift_share) < 0.05
    assert max(fault(sensor, Misses).rate) < 0.01 and len(sensor.faults) == 2


def test_it_says_where_the_log_is_thin_and_replaces_no_file(short_log, tmp_path):
    assert "too thin" in fitted(short_log, tmp_path)[1]["notes"][0]
    with pytest.raises(ValueError, match="--overwrite"):
        fit_sensor(tmp_path / "log.csv", tmp_path / "mine.toml")


def test_a_log_reads_the_same_as_a_spreadsheet_saves_it(short_log, tmp_path):
    short_log.write_csv(tmp_path / "plain.csv")
    text = short_log.rename(str.upper).write_csv(separator=";", decimal_comma=True, null_value="NaN")
    (tmp_path / "saved.csv").write_text(f"Drive 1\n\n{text}\n;;;;;\n", encoding="utf-16")
    assert read_detections(tmp_path / "saved.csv").equals(read_detections(tmp_path / "plain.csv"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda log: log.drop("true_y"), "lacks true_y"),
        (lambda log: log.head(20), "A fit needs"),
        (lambda log: log.with_columns(y=None), "only one of x and y"),
        (lambda log: log.with_columns(x=pl.lit("far")), "holds 'far'"),
        (lambda log: log.with_columns(pl.col("t") * 1000), "100 s apart"),
        (lambda log: log.with_columns(pl.col("x", "true_x") + 5e5), "metres from the ego"),
        (lambda log: log.with_columns(id=1), "several rows"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused_with_the_cause(short_log, change, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        fitted(change(short_log), tmp_path)
    assert not (tmp_path / "mine.toml").exists()
