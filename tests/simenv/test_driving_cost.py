import math
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from support import T, log_of

import simenv  # noqa: F401
from simenv.risk import CostWeights, measure
from simenv.risk.weights import make_weights, weights_name


def test_steady_following_costs_the_pace_given_up_and_the_squared_shortfall():
    found = measure(log_of((20 * T, 0), (23 + 20 * T, 0), (10 + 20 * T, -3.7), (-8 + 20 * T, 0)))
    assert found["pace_cost"] == pytest.approx(0.6 * (5 - 0.5))
    assert found["margin_cost"] == pytest.approx(0.1 * (2 + 20 - 18) ** 2, rel=1e-4)
    assert found["driving_cost"] == pytest.approx(2.7 + 1.6, rel=1e-4)
    assert (found["short_headway_share"], found["distance_m"]) == pytest.approx((1, 200))


def test_a_swaying_speed_costs_its_acceleration_and_jerk_and_passes_on_half_the_leaders_swing():
    pulsation = 2 * math.pi / 5
    sway = np.sin(pulsation * T) / pulsation
    found = measure(log_of((20 * T + sway, 0), (80 + 20 * T + 2 * sway, 0)))
    assert found["rms_acceleration"] == pytest.approx(pulsation / math.sqrt(2), rel=0.02)
    assert found["rms_jerk"] == pytest.approx(pulsation**2 / math.sqrt(2), rel=0.03)
    assert found["comfort_cost"] == pytest.approx((pulsation**2 + 0.5 * pulsation**4) / 2, rel=0.04)
    assert found["speed_swing_ratio"] == pytest.approx(0.5, rel=1e-3)


def test_the_time_to_settle_is_left_out_of_comfort_and_margin():
    log = log_of((20 * T, 0), (10 + 20 * T + 10 * np.minimum(T, 2), 0))
    assert measure(log)["margin_cost"] > 0.05
    assert measure(replace(log, settling_s=3.0))["margin_cost"] == 0


@pytest.mark.parametrize("duration_s", [10.0, 60.0])
@pytest.mark.parametrize("weights", ["standard", "hurried", "careful"])
def test_a_crash_costs_more_than_the_hardest_stop_that_avoids_it(duration_s, weights):
    braking = np.minimum(T, 25 / 8)
    ends = {"duration_s": duration_s, "cost_weights": make_weights(weights)}
    stopped = log_of((25 * braking - 4 * braking**2, 0), (46 + 0 * T, 0))
    waiting = np.repeat(stopped.states[-1:], round(10 * duration_s) - 100, 0)
    stopped = measure(replace(stopped, states=np.concatenate([stopped.states, waiting]), **ends))
    for gap in (6, 46):
        crashed = measure(
            replace(log_of((25 * T, 0), (gap + 0 * T, 0), steps=math.ceil((gap - 5) / 2.5) + 1), **ends)
        )
        assert (crashed["collision"], stopped["collision"]) == (1, 0)
        assert crashed["driving_cost"] > stopped["driving_cost"]


def test_injury_risk_follows_the_curve_of_the_side_that_is_struck():
    mph = 10 / 2 / 0.44704
    frontal, rear = (measure(log_of((20 * T, 0), (sign * 30 + (20 - sign * 10) * T, 0))) for sign in (1, -1))
    assert frontal["injury_risk"] == pytest.approx(1 / (1 + math.exp(4.9429 - 0.1425 * mph)), rel=1e-3)
    assert rear["injury_risk"] == pytest.approx(1 / (1 + math.exp(6.1818 - 0.1482 * mph)), rel=1e-3)
    assert measure(log_of((20 * T, 0)))["injury_risk"] == 0


def test_weights_are_named_changed_and_named_again():
    changed = make_weights("careful+jerk=1e+1")
    assert (changed.jerk, changed.margin) == (10, make_weights("careful").margin)
    assert make_weights(weights_name(changed)) == changed
    assert weights_name(CostWeights()) == "standard"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("carefull", "Did you mean"),
        ("standard+jerk=-1", "weight jerk"),
        ("standard+jerk", "a number"),
        (3, "a name"),
    ],
)
def test_bad_weights_are_named(name, message):
    with pytest.raises(ValueError, match=message):
        make_weights(name)


@pytest.mark.parametrize("engine", ["fast", "highway-env"])
@pytest.mark.parametrize(
    ("identifier", "options", "lag_s"),
    [
        ("Highway", {}, 0.0),
        ("Highway", {"actuator_lag_s": 0.8}, 0.8),
        ("Flowing", {}, 0.4),
        ("Flowing", {"actuator_lag_s": 0}, 0.0),
    ],
)
def test_the_acceleration_follows_a_step_with_the_actuator_lag(identifier, options, lag_s, engine):
    env = gymnasium.make(f"simenv/{identifier}-v0", engine=engine, vehicles=8, speed_mps=25, **options)
    start = env.reset(seed=0)[0]["ego"][3]
    reached = [env.step(np.float32([-0.25, 0]))[0]["ego"][3] for _ in range(4)]
    left = np.exp(-0.2 * np.arange(1, 5) / lag_s) if lag_s else np.zeros(4)
    np.testing.assert_allclose(reached, -2 + (start + 2) * left, atol=1e-4)


def test_comfort_and_margin_are_means_over_the_time_after_settling():
    log = log_of((15 * T + T**2 / 2, 0), (20 + 15 * T + T**2 / 2, 0), steps=100)
    found, late = measure(replace(log, settling_s=5.0)), 15 + T[51:100]
    assert found["comfort_cost"] == pytest.approx(1.0, rel=0.05)
    assert found["margin_cost"] == pytest.approx(0.1 * np.mean((2 + late - 15) ** 2), rel=0.01)


def test_closing_on_a_leader_widens_the_wanted_gap():
    shortfalls = (2 + 20 + 2 - (35 - 2 * T[1:])).clip(0)
    found = measure(log_of((20 * T, 0), (40 + 18 * T, 0)))
    assert found["margin_cost"] == pytest.approx(0.1 * np.mean(shortfalls**2), rel=1e-3)
