"""Runs a predictor on a batch of histories, and checks what comes back."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from numba import njit

from predictors.conformance import check_shapes, example_observation
from predictors.contract import Forecast, Observation
from predictors.controls import Control, Jitter, unwrapped
from predictors.devices import is_out_of_memory
from predictors.loading import device_for, label_of, make_predictor
from predictors.model import Model, Timing
from scenarios.forks import is_forked
from simenv.observation import BOUND
from simenv.sensors.tracker import Histories

FLAWS = (
    "",
    "its forecast holds NaN, infinite or absurdly large values",
    "a covariance is not positive definite",
    "its mode probabilities are negative or do not sum to 1",
)


class PredictorError(RuntimeError):
    """A predictor raised, or gave a forecast that cannot be used."""


class Mixtures(NamedTuple):
    """A forecast in NumPy. Padding, and vehicles without a forecast, are all 0."""

    means: Float[np.ndarray, "scene slot mode step 2"]
    covariances: Float[np.ndarray, "scene slot mode step 3"]
    """xx, xy and yy."""
    probabilities: Float[np.ndarray, "scene slot mode"]
    estimate: Float[np.ndarray, "scene slot 4"]
    flaws: Int[np.ndarray, " scene"]
    """An index into `FLAWS`."""
    position_variance: Float[np.ndarray, "scene slot 2"] | None


class Forecaster:
    def __init__(self, predictor: Any, device: str = "auto", label: str | None = None) -> None:
        self.label = label or label_of(predictor)
        self.predictor: Any = make_predictor(predictor)
        self.device = device_for(self.predictor, device)
        """The predictor moves there on its first run, so that building it is safe before a fork."""
        self._placed = self.device.type == "cpu"
        if is_forked():
            # The parent's OpenMP threads are gone, and torch would wait for them.
            torch.set_num_threads(1)
        self.privileged = bool(getattr(self.predictor, "privileged", False))
        self.stateless = _is_ours_and_stateless(self.predictor)

    @property
    def stateful(self) -> bool:
        return not self.stateless and hasattr(self.predictor, "reset")

    def require_loop_timing(self) -> None:
        model = unwrapped(self.predictor)
        if isinstance(model, Model) and not model.any_timing and model.timing != Timing():
            raise ValueError(
                f"The checkpoint was trained for {model.timing}; the closed loop has {Timing()}."
            )

    def count_modes(self, slots: int) -> int:
        if not self._placed:
            # On a copy, as any state that it keeps would stay behind on the CPU.
            with suppress(Exception):
                return Forecaster(copy.deepcopy(self.predictor), "cpu").count_modes(slots)
        example = example_observation(scenes=1, vehicles=slots, truth=self.privileged)
        self.reset(np.ones(1, bool))
        return self(example, np.zeros(1, np.float32)).probabilities.shape[-1]

    def reset(self, scenes: np.ndarray) -> None:
        if hasattr(self.predictor, "reset"):
            with _blaming_the_predictor():
                self._place()
                self.predictor.reset(torch.from_numpy(scenes).to(self.device))

    def __call__(
        self,
        observation: Observation,
        origin_x: Float[np.ndarray, " scene"],
        wanted: np.ndarray | None = None,
    ) -> Mixtures:
        """Forecast, with x counted from `origin_x` in the result. A scene not `wanted` may get none."""
        with _blaming_the_predictor():
            self._place()
        present, scenes = np.asarray(observation.valid.numpy().any(-1)), np.arange(len(origin_x))
        if self.stateless and observation.focus is None:
            scenes = scenes if wanted is None else np.flatnonzero(wanted)
            observation = _cut_down(
                observation, scenes, int(np.flatnonzero(present[scenes].any(0)).max(initial=0)) + 1
            )
        # Inference mode is faster, but a user's predictor may keep state or take gradients.
        with _blaming_the_predictor(), torch.inference_mode() if self.stateless else torch.no_grad():
            forecast = self.predictor.predict(_moved(observation, self.device))
            check_shapes(forecast, observation)
        parts = _to_numpy(forecast)
        slots = present.shape[1] if observation.focus is None else parts[0].shape[1]
        means, covariances, probabilities, estimate, flaws = _checked(
            *parts[:5], present, origin_x, scenes, slots
        )
        spread = np.zeros((len(origin_x), slots, 2), np.float32) if parts[5:] else None
        if spread is not None:
            spread[scenes, : parts[5].shape[1]] = parts[5]
        return Mixtures(means, covariances, probabilities, estimate, flaws, spread)

    def _place(self) -> None:
        if not self._placed:
            if isinstance(self.predictor, torch.nn.Module):
                self.predictor.to(self.device)
            self._placed = True


def _is_ours_and_stateless(predictor: Any) -> bool:
    """Others may rely on scenes and slots keeping their places from step to step."""
    if isinstance(predictor, Control):
        return not isinstance(predictor, Jitter) and _is_ours_and_stateless(predictor.inner)
    return type(predictor).__module__.startswith("predictors.") and not hasattr(predictor, "reset")


def _cut_down(observation: Observation, scenes: np.ndarray, slots: int) -> Observation:
    """To these scenes, and to the first slots."""
    if len(scenes) < len(observation.valid):
        observation = observation.map(lambda tensor: tensor[torch.from_numpy(scenes)])
    if slots < observation.valid.shape[1]:
        lanes = {name: getattr(observation, name) for name in ("lane_edges", "lane_extents")}
        observation = replace(observation.map(lambda tensor: tensor[:, :slots]), **lanes)
    return observation


@contextmanager
def _blaming_the_predictor() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_out_of_memory(error):
            raise MemoryError(
                f"The predictor ran out of memory ({str(error).partition('.')[0][:100] or 'MemoryError'}). "
                "Free some or use another device, and run it again: finished work is kept."
            ) from error
        raise PredictorError(f"The predictor raised {type(error).__name__}: {error}") from error


def to_observation(
    histories: Histories, roads: np.ndarray, truth: np.ndarray | None = None, **options: Any
) -> Observation:
    """`roads` holds a `ROAD` record per scene; `options` are further fields of the observation."""
    arrays = (*histories[:5], *_lane_arrays(roads))
    positions, valid, noise_std, sizes, ids, edges, extents = map(torch.from_numpy, arrays)
    if histories.speeds is not None:
        options["speeds"], options["speed_std"] = torch.from_numpy(histories.speeds).unbind(-1)
    known = None if truth is None else torch.from_numpy(truth)
    return Observation(positions, valid, noise_std, sizes, ids, edges, extents, truth=known, **options)


@njit(cache=True)
def _lane_arrays(roads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges, extents = np.zeros((2, len(roads), len(roads[0].centre), 2), np.float32)
    for scene in range(len(roads)):
        road = roads[scene]
        for lane in range(road.lanes):
            edges[scene, lane, 0] = road.centre[lane] + road.width[lane] / 2
            edges[scene, lane, 1] = road.centre[lane] - road.width[lane] / 2
            extents[scene, lane, 0], extents[scene, lane, 1] = road.start[lane], road.end[lane]
    return edges, extents


def _moved(observation: Observation, device: torch.device) -> Observation:
    """One transfer: track ids stay under 2²⁴, so float32 carries every field exactly."""
    if device.type == "cpu":
        return observation
    parts = [tensor.flatten().float() for tensor in observation.tensors()]
    pieces = iter(torch.cat(parts).to(device).split([len(part) for part in parts]))
    return observation.map(lambda tensor: next(pieces).view(tensor.shape).to(tensor.dtype))


def _to_numpy(forecast: Forecast) -> list[np.ndarray]:
    parts = forecast.tensors()
    if forecast.means.device.type != "cpu":
        packed = torch.cat([part.flatten().float() for part in parts]).cpu()
        pieces = packed.split([part.numel() for part in parts])
        parts = [piece.view(part.shape) for piece, part in zip(pieces, parts, strict=True)]
    return [np.ascontiguousarray(part.detach().float().numpy()) for part in parts]


@njit(cache=True)
def _checked(
    raw_means: np.ndarray,
    raw_covariances: np.ndarray,
    weights: np.ndarray,
    position: np.ndarray,
    velocity: np.ndarray,
    present: np.ndarray,
    origin_x: np.ndarray,
    scenes: np.ndarray,
    slots: int,
) -> tuple:
    """Row i of the raw forecast belongs to `scenes[i]`."""
    shape = (len(origin_x), slots, raw_means.shape[2], raw_means.shape[3])
    means, covariances = np.zeros((*shape, 2), np.float32), np.zeros((*shape, 3), np.float32)
    probabilities, estimate = np.zeros(shape[:3], np.float32), np.zeros((*shape[:2], 4), np.float32)
    flaws = np.zeros(len(origin_x), np.int64)
    for row, slot in np.ndindex(weights.shape[:2]):
        scene, own = scenes[row], weights[row, slot]
        if not present[scene, slot] or not own.any():
            continue
        flaw = 0 if own.min() >= 0.0 and abs(own.sum() - 1.0) < 1e-2 else 3
        values = (
            position[row, slot, 0] - origin_x[scene],
            position[row, slot, 1],
            velocity[row, slot, 0],
            velocity[row, slot, 1],
        )
        for entry in range(4):
            estimate[scene, slot, entry] = values[entry]
            flaw = flaw if abs(values[entry]) < BOUND else 1
        for mode in range(len(own)):
            probabilities[scene, slot, mode] = own[mode] / own.sum()
            for step in range(means.shape[3]):
                at, raw = (scene, slot, mode, step), (row, slot, mode, step)
                x, y = raw_means[(*raw, 0)] - origin_x[scene], raw_means[(*raw, 1)]
                xx, xy, yy = (
                    raw_covariances[(*raw, 0, 0)],
                    raw_covariances[(*raw, 0, 1)],
                    raw_covariances[(*raw, 1, 1)],
                )
                if not abs(x) + abs(y) + abs(xx) + abs(xy) + abs(yy) < BOUND:
                    flaw = 1
                elif not (xx > 0.0 and xx * yy > xy * xy):
                    flaw = flaw or 2
                means[(*at, 0)], means[(*at, 1)] = x, y
                covariances[(*at, 0)], covariances[(*at, 1)], covariances[(*at, 2)] = xx, xy, yy
        if flaw:
            flaws[scene] = flaw
            means[scene, slot] = covariances[scene, slot] = probabilities[scene, slot] = estimate[
                scene, slot
            ] = 0.0
    return means, covariances, probabilities, estimate, flaws
