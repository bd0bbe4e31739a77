"""Learning on the environments, and a trained policy as a planner."""

import sys
import warnings

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker
from stable_baselines3.common.vec_env import DummyVecEnv

import evaluation
import simenv
from simenv.spaces.compact import OF_EGO, OF_FORECAST, OF_NEIGHBOUR, SIZES, compact
from simenv.spaces.observation import observation_space

SHORT = {"scenario": "hard-brake", "parameters": {"duration_s": 6, "vehicles": 8}, "blame": False}


def scene(*cars):
    """The ego at 20 m/s in the middle lane, and `cars` at its speed, as x, y and acceleration."""
    seen = {name: np.zeros_like(each) for name, each in observation_space(8, 1).sample().items()}
    seen["ego"][:] = -3.7, 0, 20, 0, 0, 5, 2, 20
    seen["lanes"][:3] = [(-3.7 * lane, 3.7, -1000, 1000) for lane in range(3)]
    times = 0.2 * np.arange(1, 26)
    for slot, (x, y, acceleration) in enumerate(cars, 1):
        seen["estimate"][slot], seen["sizes"][slot], seen["forecast_probability"][slot] = (
            (x, y, 20, 0),
            (5, 2),
            1,
        )
        seen["forecast_mean"][slot, 0] = np.column_stack(
            [x + 20 * times + acceleration * times**2 / 2, 0 * times + y]
        )
    return seen


def test_neighbours_have_fixed_places_by_lane_and_order_whatever_their_slots():
    cars = [(65, -3.7, 0), (35, -3.7, -2), (-20, 0.2, 0), (95, -3.7, 0), (5, -7.4, 0)]
    found = compact(scene(*cars))
    np.testing.assert_array_equal(found, compact(scene(*cars[::-1])))
    present = found[OF_EGO : SIZES["compact-no-forecast"]].reshape(9, OF_NEIGHBOUR)
    assert present[:, 0].tolist() == [1, 1, 0, 0, 0, 1, 1, 0, 0]
    np.testing.assert_allclose(present[[0, 1, 5, 6], 1], np.exp(-np.array([30, 60, 15, 0]) / 30), rtol=1e-5)
    forecasts = found[SIZES["compact-no-forecast"] :].reshape(9, OF_FORECAST)
    np.testing.assert_allclose(forecasts[:2, :3], [[np.tanh(-1)] * 3, [0] * 3], atol=1e-4)
    np.testing.assert_array_equal(
        compact(scene(*cars), "compact-no-forecast"), found[: SIZES["compact-no-forecast"]]
    )


def test_the_compact_space_is_small_and_the_same_for_every_predictor():
    envs = [
        gymnasium.make(
            "simenv/Merge-v0", predictor=name, sensor="radar", observation="compact", tracks=tracks
        )
        for name, tracks in (("kalman-cv", 16), ("imm", 16), ("blind", 1))
    ]
    assert all(each.observation_space == envs[0].observation_space for each in envs)
    assert all(each.reset(seed=0)[0] in each.observation_space for each in envs)
    assert envs[0].observation_space.shape[0] <= 200


@pytest.mark.parametrize(
    ("observation", "action"), [("compact", "continuous"), ("compact-no-forecast", "meta")]
)
def test_both_checkers_pass_without_a_warning(observation, action):
    env = gymnasium.make("simenv/CutIn-v0", observation=observation, action=action, reward="cost").unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)
        env_checker.check_env(env)


@pytest.mark.parametrize(
    ("name", "planner"), [("Overtake", "lane-change-mpc"), ("StopAndGo", lambda _: [1, 0])]
)
def test_the_rewards_of_an_episode_make_up_its_driving_cost(name, planner):
    env = gymnasium.make(f"simenv/{name}-v0", reward="cost")
    act = simenv.make_planner(planner, env)
    for _ in range(2):
        (seen, info), total = env.reset(seed=0), 0.0
        while "risk" not in info:
            seen, reward, *_, info = env.step(act(seen))
            total += reward
        steps = env.unwrapped.episode_log().duration_s / 0.2
        assert total / steps == pytest.approx(-info["risk"]["driving_cost"])
    assert info["risk"]["lane_changes"] + info["risk"]["collision"] >= 1


@pytest.mark.parametrize("observation", ["compact", "full"])
def test_the_native_vec_env_gives_what_separate_environments_would(observation):
    options = {"observation": observation, "max_episode_steps": 22, "lookalikes": 0.5, "vehicles": 6}
    native = simenv.make_sb3_env("simenv/StopAndGo-v0", 4, **options)
    separate = DummyVecEnv([lambda: gymnasium.make("simenv/StopAndGo-v0", **options)] * 4)
    actions, endings = np.float32([[1, 0], [1, 0.1], [-0.5, 0], [0, 0]]), set()

    def same(one, other):
        np.testing.assert_allclose(
            *(each["estimate"] if observation == "full" else each for each in (one, other)), atol=1e-3
        )

    assert list(native.seed(5)) == list(separate.seed(5))
    same(native.reset(), separate.reset())
    for _ in range(30):
        (seen, reward, done, infos), wanted = native.step(actions), separate.step(actions)
        same(seen, wanted[0])
        np.testing.assert_allclose([reward, done], wanted[1:3], atol=1e-4)
        for info, other in zip(infos, wanted[3], strict=True):
            assert (info.keys(), info["TimeLimit.truncated"]) == (other.keys(), other["TimeLimit.truncated"])
            if "terminal_observation" in info:
                same(info["terminal_observation"], other["terminal_observation"])
                assert info["risk"]["progress"] == pytest.approx(other["risk"]["progress"])
                endings.add(info["TimeLimit.truncated"])
    assert endings == {True, False}


def test_without_stable_baselines3_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3.common.vec_env", None)
    monkeypatch.delitem(sys.modules, "simenv.envs.sb3", raising=False)
    with pytest.raises(ImportError, match=r"\[sb3\]"):
        simenv.make_sb3_env("simenv/CutIn-v0")


@pytest.mark.parametrize(
    ("observation", "action"), [("compact", "meta"), ("compact-no-forecast", "continuous"), ("full", "meta")]
)
def test_a_model_drives_in_a_study_as_it_does_in_its_own_environment(observation, action):
    env = gymnasium.make("simenv/HardBrake-v0", observation=observation, action=action, **SHORT["parameters"])
    model = PPO("MultiInputPolicy" if observation == "full" else "MlpPolicy", env, seed=1, device="cpu")
    for row in evaluation.compare(
        "kalman-cv", planner=simenv.Policy(model), episodes=3, **SHORT
    ).episodes.to_dicts():
        seen, info = env.reset(seed=row["scene_seed"], options={"episode": row["episode"]})
        while "risk" not in info:
            seen, *_, info = env.step(model.predict(seen, deterministic=True)[0])
        assert info["risk"]["driving_cost"] == pytest.approx(row["driving_cost"], rel=1e-3)


def test_a_policy_is_called_once_for_a_batch_and_serves_stress_and_render(tmp_path):
    sizes = []
    policy = simenv.Policy(lambda seen: sizes.append(len(seen)) or np.full(len(seen), 4), action="meta")
    evaluation.compare("kalman-cv", planner=policy, episodes=5, **SHORT)
    assert sizes == [5] * 30
    assert evaluation.render(planner=policy, scenario="highway", out=tmp_path / "a.png")["mean_speed"][0] < 10
    assert (
        len(
            evaluation.stress(
                planner=policy, search="noise", sensor="gaussian", scales=[0, 1], episodes=2
            ).episodes
        )
        == 4
    )


def test_a_run_is_not_carried_on_with_other_weights(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.commands.compare.publish", lambda folder, result: result)
    first, second = (simenv.Policy(torch.nn.Linear(SIZES["compact"], 2)) for _ in range(2))
    evaluation.compare("kalman-cv", planner=first, episodes=1, out=tmp_path, **SHORT)
    with pytest.raises(ValueError, match="other fingerprints: planner"):
        evaluation.compare("kalman-cv", planner=second, episodes=2, out=tmp_path, **SHORT)


def test_planners_are_tested_in_pairs_and_the_verdict_names_their_crashes():
    def reckless(observation):
        return [1.0, 0.0]

    result = evaluation.compare("imm", planner=[reckless, "idm"], episodes=20, **SHORT)
    wild, calm = (result.episodes.filter(planner=each)["collision"] for each in ("reckless", "idm"))
    pair = result.tables["planner_differences"].filter(metric="collision_rate").row(0, named=True)
    assert (pair["planner"], pair["other"], pair["distinct"]) == ("reckless", "idm", True)
    assert pair["value"] == pytest.approx((wild - calm).mean())
    said = next(each for each in result.verdict if "the planners by driving cost" in each)
    assert "best first: idm" in said and f"({wild.sum():.0f} of 20 crash" in said


def wrapped(name="highway-v0", **config):
    usual = {
        "action": {"type": "ContinuousAction"},
        "policy_frequency": 5,
        "vehicles_count": 6,
        "duration": 8,
    }
    return simenv.ForecastWrapper(gymnasium.make(name, config=usual | config))


@pytest.mark.parametrize("name", ["sampling", "idm", "mpc", "lane-change-mpc"])
def test_our_planners_steer_a_car_of_highway_env_back_to_its_lane(name):
    env = wrapped(lanes_count=1)
    planner, (seen, info) = simenv.make_planner(name, env), env.reset(seed=0)
    env.unwrapped.vehicle.position[1] += 1.0
    while "risk" not in info:
        seen, *_, info = env.step(planner(seen))
    assert abs(env.unwrapped.vehicle.position[1]) < 0.1 and not info["crashed"]
    assert info["risk"]["progress"] > 0.5


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"action": {"type": "DiscreteMetaAction"}}, "ContinuousAction"),
        ({"policy_frequency": 1}, "policy_frequency"),
    ],
)
def test_a_wrapped_environment_that_planners_cannot_drive_is_refused_with_the_cause(config, message):
    with pytest.raises(ValueError, match=message):
        simenv.make_planner("sampling", wrapped(**config))


@pytest.mark.parametrize(("name", "lanes", "ramp"), [("merge-v0", 3, (230, 310)), ("exit-v0", 7, (400, 500))])
def test_the_wrapper_serves_a_merge_and_an_exit(name, lanes, ramp):
    env = simenv.ForecastWrapper(gymnasium.make(name), "oracle")
    info = env.reset(seed=0)[1]
    shown = info["forecast"]["lanes"]
    assert np.count_nonzero(shown[:, 1]) == lanes and (shown[: lanes - 1, 3] == 1000).all()
    np.testing.assert_allclose(shown[lanes - 1, 2:] + env.unwrapped.vehicle.position[0], ramp, atol=0.01)
    while "risk" not in info:
        info = env.step(1)[-1]
    assert (info["risk"]["off_road"], info["risk"]["collision"]) == (0, info["crashed"])
