"""What the loop skips or keeps for speed changes none of its results."""

import gymnasium
import numba
import numpy as np
import pytest

import simenv
from predictors import make_predictor
from predictors.timing import HORIZON
from simenv.planners import danger
from simenv.planners.paths import PROFILES, roll_across, roll_along
from simenv.sensors.fault import Fault
from simenv.sensors.sensor import Sensor
from simenv.spaces.observation import EGO, Traffic, as_records, in_scene


@numba.njit
def skipped_and_costs(egos, traffic, margins, threats):
    """For every threat to every scene's paths: whether `danger` would skip it, and what it costs."""
    found = []
    xs, ys, speeds, corners = np.zeros((4, HORIZON))
    for scene in range(len(egos)):
        ego = egos[scene]
        for threat in threats[: danger.list_threats(ego, in_scene(traffic, scene), margins, threats)]:
            for candidate in range(3 * len(PROFILES)):
                roll_along(ego, candidate // 3, xs, speeds)
                roll_across(ego, ego.y + 3.7 * (candidate % 3 - 1), speeds, ys)
                path = danger.Path(xs, ys, speeds, corners)
                near = danger._comes_near(path, threat, margins)
                found.append((0.0 if near else 1.0, danger._from_one(ego, path, threat, margins)))
    return np.array(found)


@pytest.mark.parametrize("caution", [0.0, 1.0, 4.0])
def test_a_threat_that_the_planner_skips_would_have_cost_nothing(caution):
    env = gymnasium.make_vec("simenv/Highway-v0", 12, predictor="imm", sensor="camera")
    seen = env.reset(seed=0)[0]
    threats = np.empty(seen["forecast_probability"][0].size, danger.THREAT)
    skipped, costs = skipped_and_costs(
        as_records(seen["ego"], EGO), Traffic.of(seen), danger.Margins.at(caution), threats
    ).T
    assert skipped.sum() > 100 and costs.max() > 0.1
    assert costs[skipped == 1].max() < 1e-12


def test_a_predictor_that_writes_to_the_lanes_gets_them_whole_at_the_next_step():
    inner, widths = make_predictor("kalman-cv"), []

    class Scribbler:
        def predict(self, observation):
            widths.append(float(observation.lane_edges[0, 0, 0] - observation.lane_edges[0, 0, 1]))
            observation.lane_edges.zero_()
            return inner.predict(observation)

    env = gymnasium.make("simenv/Highway-v0", predictor=Scribbler())
    env.step(simenv.make_planner("idm", env)(env.reset(seed=0)[0]))
    assert widths[-2:] == pytest.approx([3.7, 3.7])


def test_a_fault_may_write_to_its_draws_for_the_episode():
    drawn = []

    class Scribbler(Fault):
        def apply(self, scan, scale):
            values = scan.per_episode()
            drawn.append(values[-1].tolist())
            values *= 0.0

    env = gymnasium.make("simenv/Highway-v0", sensor=Sensor((Scribbler(),)))
    for seed in (0, 1):
        env.reset(seed=seed)
        for _ in range(2):
            env.step(np.zeros(2, np.float32))
    assert drawn[0] == drawn[1] == drawn[2] != drawn[3] == drawn[4] == drawn[5]
