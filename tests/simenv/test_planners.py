from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest
from scipy import stats

import simenv
from evaluation import compare
from scenarios import Family, Range, Road, Traffic, between
from simenv.perception.warning import along_given_across, within
from simenv.spaces.actions import to_controls
from simenv.spaces.observation import observation_space

TIMES = 0.2 * np.arange(1, 26)


def scene(*modes, lanes=1):
    """The ego at 20 m/s, and one other vehicle with modes of (probability, x, y, speed)."""
    seen = {name: np.zeros(box.shape, np.float32) for name, box in observation_space(2, 2).items()}
    seen["ego"][:], seen["sizes"][:] = (0, 0, 20, 0, 0, 4.6, 1.9, 20), (4.5, 1.8)
    seen["lanes"][:lanes] = [(3.7 * (lanes - 1 - lane), 3.7, -1000, 1000) for lane in range(lanes)]
    for mode, (probability, x, y, speed) in enumerate(modes):
        seen["forecast_probability"][1, mode], seen["estimate"][1] = probability, (x, y, speed, 0)
        seen["forecast_mean"][1, mode, :, 0], seen["forecast_mean"][1, mode, :, 1] = x + speed * TIMES, y
        seen["forecast_covariance"][1, mode, :, 0], seen["forecast_covariance"][1, mode, :, 2] = 0.01, 0.01
    return seen


def controls(observation, name="sampling", **settings):
    return to_controls(simenv.make_planner(name, **settings)(observation))


@pytest.mark.parametrize("name", ["sampling", "idm"])
def test_it_cruises_on_an_empty_road_and_stops_for_a_forecast_obstacle(name):
    np.testing.assert_allclose(controls(scene(), name), 0.0, atol=1e-6)
    assert controls(scene((1.0, 32, 0, 0)), name)[0] == pytest.approx(-8.0)


def test_it_changes_to_a_free_lane_on_the_left():
    assert controls(scene((1.0, 50, 0, 10), lanes=2))[1] > 0


def test_an_unlikely_mode_a_wide_covariance_and_the_risk_weight_all_count():
    steady = controls(scene((1.0, 30, 0, 20)))[0]
    assert controls(scene((0.9, 30, 0, 20), (0.1, 30, 0, 5)))[0] < steady - 0.4
    sharp, vague = scene((1.0, 30, 3.7, 10)), scene((1.0, 30, 3.7, 10))
    vague["forecast_covariance"][1, 0, :, 2] = 4.0
    assert controls(vague)[0] < controls(sharp)[0] - 0.4
    assert controls(scene((1.0, 32, 0, 0)), risk_weight=0)[0] == 0


@pytest.mark.parametrize("other", [(34, 0, 20), (50, 0, 15), (25, 0, 22)])
def test_more_doubt_about_a_leader_means_more_margin(other):
    def acceleration(along, across):
        seen = scene((1.0, *other))
        seen["forecast_covariance"][1, 0, :, ::2] = (TIMES[:, None] * (along, across)) ** 2
        return controls(seen)[0]

    along = [acceleration(each, 0.1) for each in (0.1, 2, 8, 20, 100)]
    assert np.diff(along).max() <= 0 and along[-1] < along[0] - 2
    assert acceleration(0.1, 30) <= along[0]


@pytest.mark.parametrize("speed", [10, 25, 40])
def test_driving_through_a_car_is_no_way_out(speed):
    seen = scene((1.0, 7, 0, 0))
    seen["ego"][[2, 7]] = speed
    assert controls(seen)[0] == pytest.approx(-8.0)


@pytest.mark.parametrize("name", ["sampling", "idm"])
def test_caution_trades_pace_for_margin_step_by_step(name):
    def gap(caution):
        env = gymnasium.make(
            "simenv/HardBrake-v0", predictor="oracle", lookalikes=1, vehicles=3, speed_mps=20
        )
        planner, observation = simenv.make_planner(name, env, caution=caution), env.reset(seed=1)[0]
        for _ in range(12):
            observation = env.step(planner(observation))[0]
        return observation["estimate"][1, 0]

    assert np.diff([gap(each) for each in (0.6, 0.9, 1.2, 1.5)]).min() > 0.5


def test_it_keeps_a_way_out_when_a_lone_leader_brakes_to_a_stop():
    @dataclass(frozen=True)
    class Lone(Family):
        headway_s: Range = between(0.8, 1.6)
        braking: Range = between(4, 8)

        def build(self, drawn, rng):
            traffic = Traffic(self, Road.straight(1, 26.0), rng, 0, 25.0)
            script = {"brake_at": 1.0, "brake_until": 99.0, "brake_rate": drawn["braking"]}
            traffic.ahead_of(traffic.ego, 25.0 * drawn["headway_s"], 25.0, **script)
            return traffic.scene()

    result = compare("kalman-cv", scenario=Lone(), sensor="camera", episodes=40, seed=1000, blame=False)
    assert result.episodes["collision"].mean() <= 0.1


def test_it_knows_other_cars_only_through_the_forecast():
    seen = scene()
    seen["tracks"][1], seen["tracks_valid"][1] = (15, 0), 1
    np.testing.assert_allclose(controls(seen), 0.0, atol=1e-6)


@pytest.mark.parametrize(("xy", "slack"), [(0.0, 1e-3), (2.0, 0.01), (-2.0, 0.01)])
def test_the_overlap_probability_agrees_with_scipy(xy, slack):
    exact = stats.multivariate_normal([6, 2.5], [[9, xy], [xy, 1]], seed=0).cdf(
        [4.5, 2], lower_limit=[-4.5, -2]
    )
    assert within(2.5, 2.0, 1.0) * along_given_across(6.0, 2.5, 4.5, 2.0, 9.0, xy, 1.0) == pytest.approx(
        exact, abs=slack
    )


def test_a_users_planner_gets_one_scene_at_a_time_and_a_new_instance_per_episode():
    class Counter:
        calls = 0

        def __call__(self, observation):
            self.calls += 1
            return [self.calls / 100, observation["ego"].ndim - 1]

    env = gymnasium.make_vec("simenv/CutIn-v0", num_envs=2)
    planner = simenv.make_planner(Counter, env)
    planner(env.reset(seed=0)[0])
    observation = env.reset(options={"reset_mask": np.array([False, True])})[0]
    np.testing.assert_allclose(planner(observation), [[0.02, 0], [0.01, 0]])
