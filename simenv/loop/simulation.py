"""The closed loop for a batch of scenes. Environments and studies are thin layers over it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from scenarios.checks import require_choice, require_count, require_number
from scenarios.recordings.following import Following
from scenarios.recordings.takeovers import Takeovers
from scenarios.road import Road
from scenarios.scene import PHYSICS_DT, WARMUP_STEPS, Scene, SceneSource, actuator_lag_of
from scenarios.state import X
from simenv.perception.forecasting import Forecaster
from simenv.perception.observer import Perception
from simenv.risk import EpisodeLog
from simenv.risk.weights import CostWeights, make_weights
from simenv.sensors.presets import SensorSpec, make_sensor
from simenv.spaces.actions import Planner
from simenv.spaces.observation import Arrays
from simenv.world import kernels
from simenv.world.bicycle import MOST_LAG_S
from simenv.world.fast import FastWorld
from simenv.world.randomness import episode_key
from simenv.world.timing import STRIDE

ENGINES = ("fast", "highway-env")
TRAFFIC = ("reactive", "replay")
MOST_NOISE_SCALE, MOST_DELAY_S, MOST_TRACKS = 1000.0, 5.0, 256


@dataclass(frozen=True)
class LoopSettings:
    sensor: SensorSpec = "clean"
    noise_scale: float = 1.0
    engine: str = "fast"
    traffic: str = "reactive"
    delay_s: float = 0.0
    """The time from an observation until its action takes effect."""
    tracks: int = 16
    """Slots in the observation, the ego's included."""
    actuator_lag_s: float | None = None
    """The time constant with which the ego's acceleration follows the command. None: the scenario's own."""
    cost_weights: str | CostWeights = "standard"
    """Of the driving cost, which `mpc` minimises and the log is scored by."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "sensor", make_sensor(self.sensor))
        require_number("noise_scale", self.noise_scale, 0.0, MOST_NOISE_SCALE)
        require_choice("engine", self.engine, ENGINES)
        require_choice("traffic", self.traffic, TRAFFIC)
        require_number("delay_s", self.delay_s, 0.0, MOST_DELAY_S)
        require_count("tracks", self.tracks, 1, MOST_TRACKS)
        if self.actuator_lag_s is not None:
            require_number("actuator_lag_s", self.actuator_lag_s, 0.0, MOST_LAG_S)
        make_weights(self.cost_weights)


class Simulation:
    def __init__(
        self, source: SceneSource, forecaster: Forecaster, settings: LoopSettings, batch: int
    ) -> None:
        forecaster.require_loop_timing()
        self.source, self.settings, self.replays = source, settings, isinstance(source, Takeovers | Following)
        own_lag_s = settings.actuator_lag_s
        self.actuator_lag_s = actuator_lag_of(source) if own_lag_s is None else float(own_lag_s)
        self.cost_weights = make_weights(settings.cost_weights)
        self.world = self._make_world(batch)
        sensor = make_sensor(settings.sensor)
        self.perception = Perception(self.world, sensor, settings.noise_scale, forecaster, settings.tracks)
        self.scenes: dict[int, Scene] = {}
        self.references, self.durations_s = np.zeros((2, batch))
        self.keep_right = np.zeros(batch, bool)
        """Whether each scene's road has that rule."""
        self.planner: Planner | None = None
        """Set by `make_planner`, so that frames can show its plan."""
        self._sent = np.zeros((batch, math.ceil(settings.delay_s / PHYSICS_DT) + 2, 2))
        """The controls that were current at the last physics steps, newest first."""

    @property
    def outcomes(self) -> Int[np.ndarray, " scene"]:
        return self.world.status["outcome"]

    def begin(
        self, slots: Int[np.ndarray, " n"], episodes: Sequence[tuple[int, int]], scenes: Sequence[Scene] = ()
    ) -> None:
        """Start an episode, given as (seed, number), in each slot. `scenes` replace the source's."""
        scenes = scenes or [self.source.scene(*each) for each in episodes]
        self.world.load(slots, scenes, [episode_key(*each) for each in episodes])
        for slot, scene in zip(slots, scenes, strict=True):
            self.scenes[slot], self.durations_s[slot] = scene, scene.duration_s
            self.keep_right[slot] = scene.road.keep_right
            self.references[slot] = self._reference(slot) if scene.reference_m is None else scene.reference_m
        self._sent[slots] = 0.0
        self.perception.begin(slots)
        if reset := getattr(self.planner, "reset", None):
            reset(slots)

    def advance(self, controls: Float[np.ndarray, "scene 2"]) -> Int[np.ndarray, " n"]:
        """One decision period of every running scene. Returns those that it ended."""
        running = (self.outcomes == kernels.RUNNING).nonzero()[0]
        if not len(running):
            return running
        if self.settings.delay_s or self.actuator_lag_s:
            for _ in range(STRIDE):
                sent = self._delayed(controls) if self.settings.delay_s else controls
                self.world.act(running, sent[running], self.actuator_lag_s)
                self.world.advance(running, 1)
        else:
            self.world.act(running, controls[running])
            self.world.advance(running, STRIDE)
        self.perception.sense(running)
        return running[self.outcomes[running] != kernels.RUNNING]

    def observe(self, wanted: np.ndarray | None = None) -> Arrays:
        return self.perception.observe(wanted)

    def log(self, slot: int, forecasts: bool = True) -> EpisodeLog:
        """The episode in this `slot` so far, with or without its `forecasts`."""
        scene = self.scenes[slot]
        log = episode_log(self.perception, slot, scene.road, float(self.references[slot]), forecasts)
        recorded = None if scene.log is None else scene.log[WARMUP_STEPS:, 0][: len(log.states)]
        return replace(
            log,
            duration_s=scene.duration_s,
            settling_s=scene.settling_s,
            cost_weights=self.cost_weights,
            recorded_ego=recorded,
            origin_x=scene.origin_x,
        )

    def _make_world(self, batch: int) -> FastWorld:
        if self.settings.engine == "fast":
            return FastWorld(batch, self.settings.traffic == "reactive")
        if self.replays:
            raise ValueError("Recordings replay on the 'fast' engine only; 'highway-env' has no log replay.")
        from simenv.world.reference import ReferenceWorld

        return ReferenceWorld(batch)

    def _reference(self, slot: int) -> float:
        steps = int(self.world.status["last_row"][slot]) - WARMUP_STEPS
        start, end = self.world.future(slot, steps, steps)[:, 0, X]
        return float(end - start)

    def _delayed(self, controls: np.ndarray) -> np.ndarray:
        """A delay that ends within a physics step blends the controls from either side of it."""
        self._sent[:, 1:], self._sent[:, 0] = self._sent[:, :-1].copy(), controls
        whole, part = divmod(self.settings.delay_s / PHYSICS_DT, 1.0)
        return (1.0 - part) * self._sent[:, int(whole)] + part * self._sent[:, int(whole) + 1]


def episode_log(
    perception: Perception, slot: int, road: Road, reference_m: float, forecasts: bool = True
) -> EpisodeLog:
    world, status = perception.world, perception.world.status[slot]
    during = (slot, slice(WARMUP_STEPS, status["row"] + 1), slice(status["vehicles"]))
    sizes, left_road = (
        world.sizes[slot, : status["vehicles"]].copy(),
        bool(status["outcome"] == kernels.OFF_ROAD),
    )
    return EpisodeLog(
        world.trace[during].copy(),
        sizes,
        road,
        reference_m,
        world.excused[during].copy(),
        left_road,
        perception.recorder.log(slot) if forecasts else None,
    )
