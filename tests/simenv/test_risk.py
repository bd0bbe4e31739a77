from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import T, log_of

from simenv.risk import measure
from simenv.risk.log import KEPT_STEPS, ForecastLog
from simenv.risk.mixtures import POINTS, Mixture, place, place_in_mixture
from simenv.risk.proximity import rss_distance
from simenv.world.replay import recorded_overlaps


def test_closing_on_a_slower_leader():
    found = measure(log_of((20 * T, 0), (60 + 15 * T, 0)))
    assert found["min_ttc"] == pytest.approx(5 / 5)
    assert found["tet"] == pytest.approx(1.0, abs=0.11)
    assert found["tit"] == pytest.approx(0.55, abs=0.01)
    assert (found["max_drac"], found["min_headway"]) == pytest.approx((25 / 10, 5 / 20))
    assert found["min_rss_margin"] == pytest.approx(5 - (20 + 1.75 + 23.5**2 / 8 - 15**2 / 16))
    assert (found["critical_ttc"], found["critical_drac"], found["collision"], found["driving_score"]) == (
        1,
        0,
        0,
        1,
    )


def test_the_rss_distance_with_both_at_fifteen():
    assert rss_distance(np.array(15.0), np.array(15.0)) == pytest.approx(45.47, abs=0.005)


def swerve(start, low=-3.7, high=0.0):
    return np.interp(T, [start, start + 2], [low, high])


@pytest.mark.parametrize(
    ("ego", "other", "at_fault"),
    [
        pytest.param((20 * T, 0), (30.2 + 15 * T, 0), 1, id="running into the leader"),
        pytest.param((15 * T, 0), (-30.2 + 20 * T, 0), 0, id="hit from behind"),
        pytest.param((15 * T, swerve(2)), (-30.2 + 20 * T, 0), 1, id="hit from behind after cutting in"),
        pytest.param((15 * T, swerve(0)), (-30.2 + 20 * T, 0), 0, id="hit from behind long after"),
        pytest.param((20 * T, 0), (-1 + 20 * T, swerve(2)), 0, id="side-swiped in lane"),
        pytest.param((20 * T, 0), (4 + 20 * T, swerve(2)), 1, id="cut across the front edge"),
        pytest.param((20 * T, swerve(2)), (1 + 20 * T, 0), 1, id="side-swiping across lanes"),
        pytest.param((0 * T, 0), (20 - 5 * T, 0), 0, id="standing still"),
    ],
)
def test_fault(ego, other, at_fault):
    found = measure(log_of(ego, other))
    assert (found["collision"], found["at_fault_collision"], found["collision_partner"]) == (1, at_fault, 1)
    assert (found["driving_score"] == 0) == (at_fault or found["progress"] < 0.2)


def test_a_collision_has_its_time_and_impact_speed_unless_the_recording_had_it():
    log = log_of((20 * T, 0), (30.2 + 15 * T, 0))
    assert (measure(log)["collision_time_s"], measure(log)["impact_speed"]) == pytest.approx((5.1, 5.0))
    assert not measure(replace(log, excused=recorded_overlaps(log.states.astype(float), log.sizes)))[
        "collision"
    ]


def test_pet_at_a_cut_in():
    assert measure(log_of((20 * T, 0), (25 + 20 * T, swerve(3))))["min_pet"] == pytest.approx(20 / 20)
    assert np.isnan(measure(log_of((20 * T, 0), (25 + 20 * T, -3.7)))["min_pet"])


def braking(rate):
    return np.cumsum(20 - rate * np.clip(T - 2, 0, 2)) / 10


def test_hard_braking_is_phantom_only_without_a_conflict():
    assert measure(log_of((braking(5), 0), (200 + 20 * T, 0)))["phantom_brakes"] == 1
    assert measure(log_of((braking(5), 0), (50 + 8 * T, 0)))["phantom_brakes"] == 0
    assert measure(log_of((braking(2), 0), (200 + 20 * T, 0)))["phantom_brakes"] == 0


def test_the_driving_score_weighs_progress_ttc_speed_and_comfort():
    gentle, harsh = (measure(log_of((braking(rate), 0))) for rate in (2, 5))
    assert (gentle["comfortable"], harsh["comfortable"]) == (1, 0)
    assert harsh["progress"] == pytest.approx(130 / 200, abs=0.005)
    assert harsh["driving_score"] == pytest.approx((5 * harsh["progress"] + 5 + 4) / 16)
    assert measure(log_of((20 * T + 0.5 * T**2, 0)))["driving_score"] == (5 + 5 + 2) / 16
    assert measure(replace(log_of((20 * T, 0)), left_road=True))["driving_score"] == 0


def test_forecast_error_consistency_and_warnings():
    log, decisions = log_of((20 * T, 0), (45.2 + 15 * T, 0), steps=82), np.arange(41)
    means = np.zeros((41, 2, 1, 6, 2), np.float32)
    means[:, 1, 0, :, 0] = (
        45.2 + 3.0 * (decisions[:, None] + np.array(KEPT_STEPS) + 1) + 3.0 * (-1) ** decisions[:, None]
    )
    covariances = np.tile(np.float32([4, 0, 1]), (41, 2, 1, 6, 1))
    now = log.states[:82:2, :, :2]
    warnings = np.float32((decisions >= 31) | (decisions == 0))
    seen = ForecastLog(
        means,
        covariances,
        np.ones((41, 2, 1), np.float32),
        now + 0.3,
        now - 0.6,
        np.tile([0, 1], (41, 1)),
        warnings,
    )
    found = measure(replace(log, forecasts=seen))
    assert (
        found["rmse_3s"],
        found["forecast_shift"],
        found["miss_rate_1s"],
        found["coverage_90_5s"],
    ) == pytest.approx((3, 6, 1, 1), abs=1e-4)
    assert found["nll_2s"] == pytest.approx(
        -stats.multivariate_normal([0, 0], [4, 1]).logpdf([3, 0]), abs=1e-4
    )
    assert (found["estimate_rmse"], found["measurement_rmse"]) == pytest.approx(
        (0.3 * 2**0.5, 0.6 * 2**0.5), abs=1e-4
    )
    # The crash at 8.1 s is within 3 s from decision 26 on: five warnings come late, and one is false.
    assert (found["warning_brier"], found["false_alarm_share"], found["warning_lead_s"]) == pytest.approx(
        (6 / 41, 1 / 26, 2.0)
    )


def test_stopping_early_changes_no_verdict_on_coverage():
    rng, count = np.random.default_rng(0), 2000
    points, means = 2.0 * rng.normal(size=(count, 2)), rng.normal(size=(count, 4, 2))
    covariances, weights = rng.uniform(0.3, 2.0, (count, 4, 3)) * (1, 0.1, 1), rng.dirichlet([1.0] * 4, count)
    points, *mixtures = (each.astype(np.float32) for each in (points, means, covariances, weights))
    whole = place_in_mixture(points, *mixtures)[:, 1]
    early = np.array(
        [
            place(*point, Mixture(*own), 0.9, np.empty(POINTS))[1]
            for point, *own in zip(points, *mixtures, strict=True)
        ]
    )
    np.testing.assert_array_equal(early <= 0.9, whole <= 0.9)
    assert (early < whole - 0.01).mean() > 0.1 and 0.2 < (whole > 0.9).mean() < 0.8


def test_mixture_nll_agrees_with_scipy_and_its_regions_hold_their_mass():
    rng, weights = np.random.default_rng(0), [0.7, 0.3]
    parts = [
        stats.multivariate_normal([0, 0], [[4, 1], [1, 1]]),
        stats.multivariate_normal([3, 2], [[9, 0], [0, 0.25]]),
    ]
    points = np.concatenate(
        [part.rvs(int(20_000 * weight), rng) for part, weight in zip(parts, weights, strict=True)]
    )
    mixture = (
        np.tile(each, (len(points), *[1] * np.ndim(each)))
        for each in ([[0.0, 0], [3, 2]], [[4.0, 1, 1], [9, 0, 0.25]], weights)
    )
    nll, mass = place_in_mixture(*(each.astype(np.float32) for each in (points, *mixture))).T
    np.testing.assert_allclose(
        nll, -np.log(0.7 * parts[0].pdf(points) + 0.3 * parts[1].pdf(points)), atol=1e-4
    )
    for level, slack in ((0.5, 0.03), (0.9, 0.015), (0.99, 0.004)):
        assert (mass <= level).mean() == pytest.approx(level, abs=slack)
