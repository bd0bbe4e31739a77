"""Training batches: a mix of corpora, seen through a mix of sensors. Batch `n` depends on `n` alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from evaluation.data.corpus import Corpus, Samples
from evaluation.data.protocols import Protocol
from evaluation.data.windows import Windows
from predictors.contract import UNKNOWN_STD, Observation
from predictors.model import Batch, Model, Schedule
from simenv.sensors.sensor import Sensor

MIXED_SENSORS = ("clean", "clean", "clean", "gaussian", "lidar", "radar", "camera", "camera")
NOISE_SCALES = (0.4, 2.4)
GROUP = 16
"""Scenes that share a corpus and a sensor."""
EGO_SHARE = 0.7
"""Generated hazards happen around the ego, so most of their windows centre on it."""
STRETCH, BOOST_MPS = 0.2, 6.0


@dataclass(frozen=True)
class Source:
    corpus: Corpus
    share: float


class Mixture:
    def __init__(
        self,
        sources: Sequence[Source],
        sensors: Sequence[Sensor],
        scales: tuple[float, float],
        protocol: Protocol,
        split: str,
        seed: int,
    ) -> None:
        self.sources, self.sensors, self.scales = sources, sensors, scales
        self.protocol, self.split, self.seed = replace(protocol, spacing_s=0.0), split, seed
        self.supervised = [source.corpus.split(split, protocol) for source in sources]
        self.samples, self.ego_samples = [], []
        for source, tracks in zip(sources, self.supervised, strict=True):
            self.samples.append(Samples.of(source.corpus, self.protocol, tracks))
            is_first = np.diff(source.corpus.tracks["recording"], prepend=-1) > 0
            self.ego_samples.append(Samples.of(source.corpus, self.protocol, is_first))
            if not len(self.samples[-1]):
                raise ValueError(f"The data has no {split!r} track long enough for {protocol.timing}.")

    def batch(self, number: int, model: Model, schedule: Schedule) -> Batch:
        rng = np.random.default_rng([self.seed, self.split == "train", number])
        shares = np.array([source.share for source in self.sources])
        groups = -(-schedule.scenes // GROUP)
        # Systematic draws keep each batch close to the shares.
        picks = np.searchsorted(np.cumsum(shares / shares.sum()), (np.arange(groups) + rng.random()) / groups)
        focus = min(schedule.focus, self.protocol.vehicles)
        protocol = replace(self.protocol, vehicles=focus) if model.lone else self.protocol
        earlier = model.wants_earlier and self.split == "train" and number % 4 == 0
        return _joined([self._group(rng, pick, protocol, focus, earlier) for pick in picks])

    def _group(
        self, rng: np.random.Generator, pick: int, protocol: Protocol, focus: int, earlier: bool
    ) -> Batch:
        source = self.sources[pick]
        on_ego = source.corpus.generated and rng.random() < EGO_SHARE
        samples = (self.ego_samples if on_ego else self.samples)[pick]
        windows = Windows.cut(
            source.corpus, protocol, *samples.locate(rng.integers(len(samples), size=GROUP))
        )
        if self.split == "train":
            _augment(windows, rng, stretch=not source.corpus.generated)
        sensor = self.sensors[int(rng.integers(len(self.sensors)))]
        scale, key = rng.uniform(*self.scales), int(rng.integers(2**62))
        exact_ego = bool(on_ego or (not source.corpus.generated and rng.random() < 0.3))
        observation = self._alike(windows.observe(sensor, scale, key, exact_ego, focus))
        own = (observation.track_ids.numpy() == windows.tracks) & (windows.tracks >= 0)
        known = (own & self.supervised[pick][windows.tracks])[:, :focus, None] & ~np.isnan(
            windows.paths[:, :focus, :, 0]
        )
        paths, valid = torch.from_numpy(np.nan_to_num(windows.paths[:, :focus])), torch.from_numpy(known)
        before = (
            self._alike(windows.observe(sensor, scale, key, exact_ego, focus, back=1)) if earlier else None
        )
        cut = windows.history
        return Batch(
            observation, paths[:, :, :cut], valid[:, :, :cut], paths[:, :, cut:], valid[:, :, cut:], before
        )

    def _alike(self, observation: Observation) -> Observation:
        """If one of the sensors measures speed, every group of a batch needs those fields."""
        if observation.speeds is not None or not any(each.measures_speed for each in self.sensors):
            return observation
        zeros = torch.zeros(observation.valid.shape)
        return replace(observation, speeds=zeros, speed_std=zeros + UNKNOWN_STD)


def _augment(windows: Windows, rng: np.random.Generator, stretch: bool) -> None:
    """Mirror left and right. Scarce real traffic is also stretched and sped up along the road."""
    scenes = len(windows.paths)
    for scene in np.flatnonzero(rng.random(scenes) < 0.5):
        road = windows.roads[scene]
        windows.paths[scene, ..., 1] *= -1.0
        for name, sign in (("centre", -1.0), ("width", 1.0), ("start", 1.0), ("end", 1.0)):
            road[name][: road["lanes"]] = sign * road[name][: road["lanes"]][::-1]
    if stretch:
        times = windows.dt * (np.arange(windows.paths.shape[2]) - windows.history + 1)
        boost = rng.uniform(-0.3, 1.0, (scenes, 1, 1)) * BOOST_MPS * (rng.random((scenes, 1, 1)) < 0.6)
        windows.paths[..., 0] *= np.exp(rng.uniform(-STRETCH, STRETCH, (scenes, 1, 1)))
        slowest = np.nanmin(np.diff(windows.paths[:, :1, :, 0]), axis=2, keepdims=True) / windows.dt
        windows.paths[..., 0] += np.maximum(boost, -np.maximum(slowest, 0.0)) * times


def _joined(groups: list[Batch]) -> Batch:
    joined = iter([torch.cat(parts) for parts in zip(*(group.tensors() for group in groups), strict=True)])
    return groups[0].map(lambda _: next(joined))
