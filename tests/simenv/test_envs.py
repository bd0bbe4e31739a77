import subprocess
import sys
import types
import warnings
from dataclasses import dataclass

import gymnasium
import highway_env  # noqa: F401
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import Faulty

import simenv
from scenarios import Family, Range, Road, Traffic, between
from scenarios.registry import FAMILIES
from simenv.perception.forecasting import PredictorError
from simenv.shadowing import require_pygame_ce

EPISODE = """
import gymnasium, hashlib, simenv
env = gymnasium.make("simenv/CutIn-v0", sensor="camera")
planner, (observation, info), digest = simenv.make_planner("sampling", env), env.reset(seed=4), hashlib.sha1()
while "risk" not in info:
    observation, *_, info = env.step(planner(observation))
    digest.update(b"".join(value.tobytes() for value in observation.values()))
print(digest.hexdigest())
"""


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in ("Highway", "Merge", "CutIn", "CutOut", "HardBrake", "StopAndGo", "Replay")]
    + [("Merge", {"action": "meta", "engine": "highway-env"}), ("CutIn", {"predictor": "vbpf"})],
)
def test_gymnasiums_checker_passes_without_warnings(name, options, table_file, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    env = gymnasium.make(
        f"simenv/{name}-v0", sensor="camera", **options, **({"data": table_file} if name == "Replay" else {})
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env.unwrapped)


def test_a_seed_gives_the_same_episode_in_another_process(capsys):
    exec(EPISODE, {})
    assert (
        subprocess.run([sys.executable, "-c", EPISODE], capture_output=True, text=True).stdout
        == capsys.readouterr().out
    )


def test_the_native_vector_env_matches_single_ones_through_autoresets():
    settings = {"num_envs": 3, "sensor": "camera", "duration_s": 4, "gap_m": 0.5, "onset_s": 0.5}
    native, plain = (
        gymnasium.make_vec("simenv/CutIn-v0", vectorization_mode=mode, **settings) for mode in (None, "sync")
    )
    assert type(native).__name__ == "DrivingVectorEnv"
    for env in (native, plain):
        env.reset(seed=5)
    ended = np.zeros(2)
    for _ in range(45):
        ours, theirs = (env.step(np.float32([[0, 0], [1, 0], [-0.3, 0]])) for env in (native, plain))
        for name, value in ours[0].items():
            np.testing.assert_allclose(value, theirs[0][name], atol=1e-3, rtol=1e-4)
        np.testing.assert_allclose(ours[1:4], theirs[1:4])
        assert ours[4].keys() == theirs[4].keys()
        if "risk" in ours[4]:
            np.testing.assert_allclose(ours[4]["risk"]["progress"], theirs[4]["risk"]["progress"])
        ended += np.sum(ours[2:4], 1)
    assert ended.min() > 0
    assert native.observation_space.contains(ours[0])


def test_every_predictor_meets_the_same_noise_and_only_the_oracle_sees_truth():
    class Spy(Faulty):
        def predict(self, observation):
            assert observation.truth is None
            return self.inner.predict(observation)

    tracks = [
        gymnasium.make("simenv/CutIn-v0", predictor=each, sensor="radar").reset(seed=1)[0]["tracks"]
        for each in ("oracle", Spy(False))
    ]
    np.testing.assert_array_equal(*tracks)


def test_meta_actions_change_lane_and_speed():
    env = gymnasium.make("simenv/Highway-v0", action="meta", vehicles=1, lanes=3, speed_mps=20)
    start = next(seen for seed in range(20) if (seen := env.reset(seed=seed)[0])["ego"][0] < -3)["ego"]
    for action in [0, 4] + [1] * 30:
        end = env.step(action)[0]["ego"]
    np.testing.assert_allclose((end - start)[[0, 2]], [3.7, -5.0], atol=0.1)


def test_a_delay_holds_back_the_action():
    env = gymnasium.make("simenv/CutIn-v0", delay_s=0.25)
    start = env.reset(seed=0)[0]["ego"][2]
    speeds = [env.step(np.float32([-1, 0]))[0]["ego"][2] - start for _ in range(3)]
    np.testing.assert_allclose(speeds, [0, -8 * 0.15, -8 * 0.35], atol=1e-4)


def test_leaving_the_road_terminates_with_the_penalty():
    env = gymnasium.make("simenv/Highway-v0", vehicles=1)
    info = env.reset(seed=0)[1]
    while "risk" not in info:
        _, reward, terminated, _, info = env.step(np.float32([0, 0.1]))
    assert (terminated, info["risk"]["off_road"], info["risk"]["driving_score"]) == (True, 1, 0)
    assert reward < -9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_scale": -1}, "noise_scale must be"),
        ({"sensor": "sonar"}, "Choose from: clean, gaussian"),
        ({"engine": "slow"}, "fast, highway-env"),
        ({"vehicle": 3}, "Did you mean 'vehicles'"),
        ({"scenario": "replay"}, "needs a recording"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make("simenv/Highway-v0", **options)


def test_nan_from_an_action_or_a_predictor_is_an_error():
    env = gymnasium.make("simenv/Highway-v0", speed_mps=10).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match="finite"):
        env.step([np.nan, 0])
    with pytest.raises(PredictorError, match="NaN"):
        gymnasium.make("simenv/Highway-v0", predictor=Faulty(False), speed_mps=30).reset(seed=0)


def test_a_users_family_registers_with_gymnasium(monkeypatch):
    @dataclass(frozen=True)
    class Stalled(Family):
        gap_m: Range = between(80, 90)

        def build(self, drawn, rng):
            traffic = Traffic(self, Road.straight(1, 20.0), rng, lane=0, speed=20.0)
            traffic.ahead_of(traffic.ego, drawn["gap_m"], 0.0)
            return traffic.scene()

    monkeypatch.setitem(FAMILIES, "stalled-truck", Stalled())
    env = gymnasium.make(simenv.register_scenario("stalled-truck", Stalled()), gap_m=100)
    assert env.spec.id == "simenv/StalledTruck-v0"
    assert env.reset(seed=0)[1]["true_state"][1, 0] == pytest.approx(104.6, abs=0.5)


def test_the_wrapper_follows_a_users_highway_env_into_its_crash():
    inner = gymnasium.make(
        "highway-v0", config={"vehicles_count": 8, "lanes_count": 1}, render_mode="rgb_array"
    )
    env = simenv.ForecastWrapper(inner, "kalman-cv", "clean")
    observation, info = env.reset(seed=0)
    ego, leader = inner.unwrapped.road.vehicles[:2]
    observation, *_, info = env.step(1)
    assert observation.shape == (5, 5)
    np.testing.assert_allclose(
        info["forecast"]["estimate"][1, [0, 2]],
        [leader.position[0] - ego.position[0], leader.speed],
        atol=0.6,
    )
    assert env.render().shape == (368, 1280, 3)
    while "risk" not in info:
        info = env.step(3)[-1]
    assert (info["crashed"], info["risk"]["at_fault_collision"]) == (True, 1)


@pytest.mark.parametrize(
    ("name", "config", "message"),
    [
        ("roundabout-v0", {}, "curves"),
        ("two-way-v0", {}, "oncoming"),
        ("highway-v0", {"policy_frequency": 2, "vehicles_count": 2}, "drift"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_the_wrapper_refuses_what_it_cannot_serve(name, config, message):
    with pytest.raises(ValueError, match=message):
        simenv.ForecastWrapper(gymnasium.make(name, config=config))


def test_pygame_installed_over_pygame_ce_is_detected():
    with pytest.raises(ImportError, match="pip install pygame-ce"):
        require_pygame_ce(types.ModuleType("pygame"))
