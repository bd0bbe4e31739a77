import numpy as np
import polars as pl
import pytest

from evaluation import score


def scored(tmp_path, predictors, other_x, other_y):
    """A driver at 20 m/s, a vehicle ahead, and one far off in the next lane."""
    t = np.arange(161) / 10
    paths = [(20 * t, 0 * t), (other_x(t), other_y(t)), (400 + 20 * t, 0 * t - 3.7)]
    tracks = [pl.DataFrame({"id": i, "t": t, "x": x, "y": y}) for i, (x, y) in enumerate(paths)]
    pl.concat(tracks).with_columns(length=5.0, width=2.0).write_csv(tmp_path / "t.csv")
    return score(predictors, data=tmp_path / "t.csv", split="all").rows


def braking(t):
    """At 4 m/s², from 6 s to 9 s. It then speeds up again, and is never reached."""
    return 55 + np.cumsum(np.interp(t, [6, 9, 12], [20, 8, 20])) / 10


def test_the_time_to_notice_braking_follows_from_the_deceleration(tmp_path):
    rows = scored(tmp_path, "oracle,constant-velocity,constant-velocity+lag=0.6", braking, lambda t: 0 * t)
    oracle, steady, late = rows.filter(metric="time_to_notice")["value"]
    assert oracle < 0.2
    # A backward difference over 0.2 s is 2 m/s down after 0.6 s.
    assert steady - oracle == pytest.approx(0.6, abs=0.12)
    assert late - steady == pytest.approx(0.6, abs=0.06)


def test_only_a_vehicle_that_would_be_hit_is_critical(tmp_path):
    def errors(rows):
        return rows.filter(metric="rmse_critical", horizon_s=1)["value"].to_list()

    assert errors(scored(tmp_path, "constant-velocity", lambda t: 30 + 20 * t, lambda t: 0 * t)) == []
    assert errors(scored(tmp_path, "constant-velocity", braking, lambda t: 0 * t - 3.7)) == []
    closing = scored(tmp_path, "constant-velocity", lambda t: 45 + 20 * t - 0.25 * t**2, lambda t: 0 * t)
    assert errors(closing) == pytest.approx([0.5 * (0.5 + 0.1)], rel=0.01)


def test_a_lane_change_is_noticed_once_its_lateral_speed_shows(tmp_path):
    rows = scored(
        tmp_path,
        "oracle,constant-velocity+lag=1",
        lambda t: 30 + 20 * t,
        lambda t: np.interp(t, [6, 9.7], [-3.7, 0]),
    )
    oracle, late = rows.filter(metric="time_to_notice")["value"]
    assert (oracle, late) == pytest.approx((0.0, 0.85), abs=0.12)
