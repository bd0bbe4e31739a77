"""The environments in the hands of Gymnasium's own tools."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

import simenv  # noqa: F401
from predictors import make_predictor

COAST = np.zeros(2, np.float32)


def python(code, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_an_environment_that_has_drawn_can_be_copied_and_outlives_pygame(duplicate):
    import pygame

    env = gymnasium.make("simenv/CutIn-v0", render_mode="rgb_array", predictor="vbpf", sensor="camera")
    env.reset(seed=0)
    frame, twin = env.render(), duplicate(env)
    pygame.quit()
    np.testing.assert_array_equal(env.render(), frame)
    np.testing.assert_array_equal(twin.step(COAST)[0]["forecast_mean"], env.step(COAST)[0]["forecast_mean"])
    np.testing.assert_array_equal(twin.render(), env.render())


def test_a_window_opens_again_after_other_code_has_quit_pygame(monkeypatch):
    import pygame

    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    env = gymnasium.make("simenv/CutIn-v0", render_mode="human")
    env.reset(seed=0)
    pygame.quit()
    env.step(COAST)
    assert pygame.surfarray.array3d(pygame.display.get_surface()).any()
    env.close()


def test_gymnasiums_checker_passes_without_a_display(monkeypatch, caplog):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    check_env(gymnasium.make("simenv/CutIn-v0").unwrapped)
    assert ("No window can open" in caplog.text) == (sys.platform == "linux")


def test_a_step_limit_truncates_with_the_risk_in_both_kinds_of_environment():
    single = gymnasium.make("simenv/Highway-v0", max_episode_steps=5)
    vector = gymnasium.make_vec("simenv/Highway-v0", num_envs=2, max_episode_steps=5)
    single.reset(seed=4), vector.reset(seed=4)
    for step in range(1, 6):
        *_, truncated, info = single.step(COAST)
        *_, all_truncated, infos = vector.step(np.stack([COAST] * 2))
        assert {truncated, "risk" in info, "risk" in infos, *all_truncated} == {step == 5}
    assert infos["risk"]["progress"][0] == pytest.approx(info["risk"]["progress"])
    observations, _, _, all_truncated, _ = vector.step(np.stack([COAST] * 2))
    np.testing.assert_array_equal(observations["tracks"][0], single.reset()[0]["tracks"])
    assert not all_truncated.any()


class Counting:
    """Its estimate of every lateral speed is the number of forecasts since the scene began."""

    def __init__(self):
        self.inner, self.calls = make_predictor("kalman-cv"), torch.zeros(0)

    def reset(self, scenes):
        self.calls = self.calls if len(self.calls) == len(scenes) else torch.zeros(len(scenes))
        self.calls[scenes] = 0.0

    def predict(self, observation):
        self.calls = self.calls + 1.0
        found = self.inner.predict(observation)
        return replace(found, velocity=self.calls[:, None, None].expand_as(found.velocity))


def test_the_vector_environment_takes_an_episode_and_resets_some_scenes_alone():
    native, separate = (
        gymnasium.make_vec("simenv/CutIn-v0", 3, mode, predictor=Counting, duration_s=1.0)
        for mode in ("vector_entry_point", "sync")
    )
    calls = [
        lambda env: env.reset(seed=1, options={"episode": 3}),
        lambda env: env.step(np.stack([COAST] * 3)),
        lambda env: env.reset(options={"reset_mask": np.array([False, True, False])}),
        lambda env: env.step(np.stack([COAST] * 3)),
        lambda env: env.reset(options={"reset_mask": np.array([False, False, True]), "episode": 9}),
        *[lambda env: env.step(np.stack([COAST] * 3))] * 8,
    ]
    for call in calls:
        found, expected = call(native)[0], call(separate)[0]
        for key in ("tracks", "estimate"):
            np.testing.assert_allclose(found[key], expected[key], atol=1e-4)
    assert len(native.unwrapped._cohorts.members) == 1


FORKED = """
import sys, gymnasium, torch
torch.set_num_threads(2)
torch.ones(2000, 2000).sum()
envs = gymnasium.make_vec(
    "simenv:simenv/Replay-v0", 2, "async", {"context": "fork"}, data=sys.argv[1], scenario="lane-change"
)
envs.reset(seed=0)
print(envs.step(envs.action_space.sample())[0]["ego"].shape[0])
envs.close()
"""
IN_A_NOTEBOOK = """
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv
print(len(make_vec_env("simenv:simenv/CutIn-v0", 1, vec_env_cls=SubprocVecEnv).reset()["ego"]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks safely.")
def test_replays_run_in_forked_workers(table_file):
    assert python(FORKED, table_file) == "2\n"


def test_fresh_workers_find_an_id_that_names_its_module():
    assert python(IN_A_NOTEBOOK) == "1\n"


def test_more_environments_than_memory_holds_are_refused_at_once():
    with pytest.raises(ValueError, match="The limit here is"):
        gymnasium.make_vec("simenv/CutIn-v0", num_envs=10**9)
