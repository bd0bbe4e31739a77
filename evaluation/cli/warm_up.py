"""Compiles the kernels that an episode needs last, while another process compiles those it needs first."""

import sys

import numpy as np

from evaluation.data.corpus import Corpus
from evaluation.data.generated import generate
from evaluation.data.protocols import PROTOCOLS
from evaluation.data.windows import Windows
from predictors.motions import example_observation
from predictors.timing import HORIZON
from scenarios.registry import make_family
from scenarios.road import Road
from scenarios.scene import WARMUP_STEPS
from scenarios.state import STATE_COLUMNS
from simenv.perception.forecasting import Forecaster
from simenv.perception.recorder import Recorder, Sighting
from simenv.planners.mpc.lane_change import LaneChangeMpcPlanner
from simenv.planners.mpc.planner import MpcPlanner
from simenv.planners.sampling import SamplingPlanner
from simenv.risk import EpisodeLog, measure
from simenv.sensors.presets import SENSORS
from simenv.spaces.observation import EGO, Traffic, as_records, observation_space
from simenv.world.fast import FastWorld, grown

SLOTS = 2


def empty_observation() -> dict[str, np.ndarray]:
    """A batch of one, with the types that the loop has."""
    return {name: 0 * value[None] for name, value in observation_space(SLOTS, 1).sample().items()}


def risk_measures() -> None:
    seen = empty_observation()
    world, origin_x = FastWorld(1), np.zeros(1, np.float32)
    world.status["row"] = WARMUP_STEPS
    world.trace, recorder = grown(world.trace, WARMUP_STEPS + HORIZON), Recorder(world)
    measured, vehicles = np.zeros((1, SLOTS, 2), np.float32), np.zeros((1, SLOTS), np.int64)
    recorder.add(Sighting(as_records(seen["ego"], EGO), origin_x, measured, vehicles), Traffic.of(seen))
    states, sizes = np.zeros((HORIZON, 1, STATE_COLUMNS), np.float32), np.ones((1, 2), np.float32)
    measure(EpisodeLog(states, sizes, Road.straight(1, 1.0), 1.0, forecasts=recorder.log(0)))


def open_loop() -> None:
    """By now the world's kernels are in the cache."""
    corpus = Corpus(generate(make_family("highway"), 1, "test"), generated=True)
    windows = Windows.cut(corpus, PROTOCOLS["deo"], np.array([0]), np.array([WARMUP_STEPS]))
    windows.observe(SENSORS["clean"], 1.0, 0)


def forecast(name: str) -> None:
    Forecaster(name, "cpu")(example_observation(1, SLOTS), np.zeros(1, np.float32), looping=True)


def for_a_study() -> None:
    SamplingPlanner()(empty_observation())
    risk_measures()
    open_loop()
    forecast("imm")


def for_the_suite() -> None:
    """In the order of its parts. At its end every stored predictor is timed."""
    LaneChangeMpcPlanner()(empty_observation())
    forecast("car-following")
    risk_measures()
    MpcPlanner()(empty_observation())
    open_loop()
    forecast("imm")
    SamplingPlanner()(empty_observation())
    for name in ("gail-gru", "kalman-cv"):
        forecast(name)


if __name__ == "__main__":
    if "suite" in sys.argv:
        for_the_suite()
    else:
        for_a_study()
