"""Settings in physical units, fields of view, and several sensors on one car."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest

import simenv  # noqa: F401
from predictors.kernels.arrays import UNKNOWN_STD
from simenv.rendering.painter import BAR
from simenv.sensors import Sensor, SensorSuite, WhiteNoise, make_sensor
from simenv.sensors.presets import SENSORS, as_toml
from simenv.sensors.sensor import Truth

SUITE = Path(__file__).parents[2] / "examples" / "sensor_suite.toml"


def measured(sensor, places, frames=1, closing=0.0):
    """Vehicles at these `places` around an ego at the origin. Each frame is an episode of its own."""
    states = np.zeros((frames, 1 + len(places), 4), np.float32)
    states[:, 1:, :2], states[:, 1:, 3] = places, -closing
    sizes, ids = np.full((*states.shape[:2], 2), [4.5, 1.8]), np.tile(np.arange(states.shape[1]), (frames, 1))
    truth = Truth(states, sizes, ids, np.arange(frames) * 7919, np.zeros(frames, int), 0.2)
    return make_sensor(sensor).measure(truth)


@pytest.mark.parametrize(
    ("settings", "seen"),
    [
        ("", [1, 1, 1, 1, 1]),
        ("+range_m=60", [1, 0, 1, 1, 1]),
        ("+field_of_view_deg=60", [1, 1, 0, 0, 0]),
        ("+field_of_view_deg=100", [1, 1, 1, 0, 0]),
        ("+field_of_view_deg=100+direction_deg=180", [0, 0, 0, 1, 1]),
        ("+field_of_view_deg=60+direction_deg=-135", [0, 0, 0, 0, 1]),
    ],
)
def test_a_sensor_sees_what_lies_in_its_range_and_its_field_of_view(settings, seen):
    places = [(59, 0), (61, 0), (10, 10), (-30, 0), (-10, -10)]
    assert measured(f"clean{settings}", places).detected[0, :6].tolist() == [1, *seen]


@pytest.mark.parametrize("name", ["clean", "gaussian", "kitti-lidar", "mono-camera", "lidar", "camera"])
def test_along_and_across_are_the_spreads_at_30_m_and_the_miss_rate_is_that_of_an_open_view(name):
    found = measured(f"{name}+along_m=0.8+across_m=0.25+miss_rate=0.3", [(30, 0)], 8000)
    errors = found.positions[found.detected[:, 1], 1] - (30, 0)
    # Outliers are not counted, and have no variance.
    assert np.sqrt(np.square(errors.clip([-3.2, -1], [3.2, 1])).mean(0)) == pytest.approx(
        [0.8, 0.25], rel=0.12
    )
    assert found.detected[:, 1].mean() == pytest.approx(0.7, abs=0.02)


def test_a_latency_takes_the_place_of_the_sensors_own():
    found = measured("camera+along_m=0+latency_s=0.3", [(30, 0)], 50, closing=10.0)
    assert np.median(found.positions[:, 1, 0]) == pytest.approx(33.0)


def test_a_shorter_range_also_ends_the_false_detections():
    far, near = (measured(each, [(5, 4)], 4000) for each in ("radar", "radar+range_m=40"))
    assert (
        far.positions[far.detected][:, 0].max() > 80 and 30 < near.positions[near.detected][:, 0].max() < 50
    )


def test_a_changed_sensor_has_its_own_fingerprint_and_a_preset_keeps_its_own():
    assert SENSORS["camera"].fingerprint == repr(SENSORS["camera"])
    views = [{}, {"field_of_view_deg": 90}, {"field_of_view_deg": 90, "direction_deg": 180}]
    assert len({Sensor(**each).fingerprint for each in views}) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("camera+range=60", "Did you mean 'range_m'"),
        ("camera+range_m=far", "range_m must be a number"),
        ("camera+range_m", "range_m must be a number"),
        ("camera+miss_rate=20", "miss_rate must be a finite number from 0 to 1"),
        (f"{SUITE}+roof.range_m=20", "Choose from: front-radar"),
    ],
)
def test_a_bad_setting_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        make_sensor(text)


def test_two_sensors_are_fused_by_their_reported_variances():
    suite = SensorSuite.of([Sensor((WhiteNoise(0.3, 0.4),)), Sensor((WhiteNoise(0.4, 0.3),), range_m=50)])
    found = measured(suite, [(30, 0), (80, 0)], 4000)
    expected = [[0.24, 0.24], [0.3, 0.4]]
    np.testing.assert_allclose(found.noise_std[0, 1:3], expected)
    np.testing.assert_allclose(found.positions[:, 1:3].std(0), expected, rtol=0.05)


def test_the_example_suite_has_a_speed_only_where_a_radar_looks():
    found = measured(SUITE, [(120, 0), (10, 7), (-30, 4), (-100, 0)])
    assert found.detected[0, 1:5].tolist() == [1, 1, 1, 0]
    assert (found.speeds[0, 1:4, 1] < UNKNOWN_STD).tolist() == [1, 0, 1]
    assert [each.range_m for each in make_sensor(f"{SUITE}+front-radar.range_m=90").parts] == [90, 80, 60, 60]


def test_a_sensor_is_written_and_read_again(tmp_path):
    sensor = make_sensor("mono-camera+range_m=50+field_of_view_deg=90")
    (tmp_path / "a+b.toml").write_text(as_toml(sensor))
    again = make_sensor(f"{tmp_path}/a+b.toml+direction_deg=10")
    assert (again.faults, again.range_m, again.field_of_view_deg) == (sensor.faults, 50, 90)


def test_a_frame_tints_what_a_sensor_covers():
    def frame(sensor):
        env = gymnasium.make("simenv/Highway-v0", sensor=sensor, vehicles=1, render_mode="rgb_array")
        env.reset(seed=0)
        return env.render()[BAR : -2 * BAR]

    changed = (frame("clean") != frame("clean+field_of_view_deg=90")).any(-1)
    assert changed[:, 900:].mean() > 0.9 and not changed[:, :380].any()
