"""Trains PPO with its default settings, and tests it beside our planners: python examples/ppo.py [STEPS]"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import evaluation
import simenv

STEPS = 200_000
ENVIRONMENTS = 16
PREDICTOR = "imm"
SENSOR = "doppler-radar"


def train(steps=STEPS, observation="compact", seed=0):
    torch.set_num_threads(1)
    options = {"predictor": PREDICTOR, "sensor": SENSOR, "observation": observation, "action": "meta"}
    batch = simenv.make_sb3_env("simenv/HardBrake-v0", ENVIRONMENTS, **options)
    # The observation is scaled already. PPO's defaults also expect returns of about 1.
    return PPO("MlpPolicy", VecNormalize(batch, norm_obs=False), seed=seed, device="cpu").learn(steps)


def hold_speed(observation):
    return [0.0, 0.0]


def trial(policy, episodes=400):
    """A study's episodes have seeds of their own, so the policy has met none of them."""
    options = {"scenario": "hard-brake", "sensor": SENSOR, "episodes": episodes, "blame": False}
    return evaluation.compare(PREDICTOR, planner=[policy, hold_speed, "idm", "sampling"], **options)


if __name__ == "__main__":
    result = trial(simenv.Policy(train(*map(int, sys.argv[1:])), name="ppo"))
    for row in result.summary.select("Planner", "Collisions %", "Progress").to_dicts():
        print(row)
