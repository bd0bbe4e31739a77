import gymnasium
import numpy as np
import pytest
from scipy import stats

import simenv
from simenv.actions import to_controls
from simenv.collision_probability import along_given_across, within
from simenv.observation import observation_space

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
