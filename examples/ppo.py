"""Stable-Baselines3's PPO learns to brake from the forecast: python examples/ppo.py [STEPS]"""

import sys

import gymnasium
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import simenv  # noqa: F401


def features(observation):
    """The ego's speed, and how far ahead the nearest car in its lane is forecast to be in 1, 2 and 3 s."""
    y, _, speed, *_, limit = observation["ego"]
    paths = observation["forecast_mean"][1:, 0, 4:15:5]
    in_lane = (np.abs(paths[..., 1] - y) < 2.0) & (observation["estimate"][1:, :1] > 0)
    gaps = np.where(in_lane, paths[..., 0] - speed * np.arange(1, 4), 60.0).min(0)
    return np.clip([speed / limit, *(gaps / 20.0)], -3.0, 3.0).astype(np.float32)


class KeepDistance(gymnasium.Wrapper):
    """A crash comes too late to learn from quickly, so a forecast gap under 20 m costs reward too."""

    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        return seen, 0.2 * reward + min(float(seen[2]) - 1.0, 0.0), *rest


def make_env():
    env = gymnasium.make("simenv/HardBrake-v0", predictor="kalman-cv", sensor="lidar")
    env = gymnasium.wrappers.TransformObservation(env, features, gymnasium.spaces.Box(-3.0, 3.0, (4,)))
    env = KeepDistance(env)
    pedal = gymnasium.spaces.Box(-1.0, 1.0, (1,))
    return Monitor(gymnasium.wrappers.TransformAction(env, lambda action: np.append(action, 0.0), pedal))


def mean_return(model):
    env = make_env()
    env.reset(seed=1)
    return evaluate_policy(model, env, n_eval_episodes=15)[0]


settings = {"n_steps": 256, "learning_rate": 2e-3, "gamma": 0.9, "policy_kwargs": {"log_std_init": -1.0}}
model = PPO("MlpPolicy", make_env(), seed=0, device="cpu", **settings)
before = mean_return(model)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000)
print(f"Mean return before training {before:.1f} and after {mean_return(model):.1f}")
