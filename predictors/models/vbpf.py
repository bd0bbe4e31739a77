"""Klempka and Danès: a variational Bayes particle filter over learned dynamics, and the joint filter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from predictors import kalman
from predictors.constants import constant
from predictors.contract import Forecast, Observation
from predictors.gaussian_model import GaussianModel, forecast_loss
from predictors.losses import hard_braking_error, masked_mean, true_motion
from predictors.manoeuvres import lateral_label
from predictors.model import Batch, Schedule
from predictors.models.dynamics import ROLES, Cues, Dynamics, States, Surroundings, Transition, coasted
from predictors.models.noise_models import TYPICAL_FLOOR
from predictors.models.particles import Cloud, couple, draw, resample, weigh
from predictors.paths import never_reversing
from predictors.timing import DT
from predictors.tracks import OPEN_START, Measurements, Speeds

NOISE_STEPS = 17
MAX_EVALUATIONS = 4096
YOUNG_POINTS = 3
"""A track with fewer points is too vague to draw particles from, and stays one Gaussian."""
STRIDE_S, ROLE_STEPS = 0.6, 4
"""The forecast's time step, and for how many steps of a history the neighbours keep their roles."""
CUES_KEPT = 0.6
"""From one step of the forecast to the next."""
TRANSITION_SHARE, ROLLOUT_SCALE = 0.05, 2.5
ROUNDING_M, SAMPLING_M, MANOEUVRE_S = 0.02, 20.0, 1.5


@dataclass(frozen=True)
class VBPFSettings:
    particles: int = 32
    draws: int = 1
    """J: how many draws of its neighbours each particle sees."""
    classifier_width: int = 24
    transition_width: int = 48
    dropout: float = 0.0
    rollout_weight: float = 0.4
    """Of the forecast's loss. At 0 only the paper's two losses remain."""
    braking_weight: float = 5.0
    """How many times more a vehicle that is braking hard counts in that loss."""
    sampled: float = 0.05
    """The share of a particle's predicted covariance that is drawn. At 1 particles are the paper's points."""
    acceleration: bool = True
    """Whether the state holds one."""

    def __post_init__(self) -> None:
        if self.sampled > 1.0:
            raise ValueError(f"sampled must be between 0 and 1, not {self.sampled!r}.")


@dataclass(frozen=True)
class JointSettings(VBPFSettings):
    particles: int = 10_000
    sampled: float = 1.0


class Evidence(NamedTuple):
    """Each is [history, 2, vehicle, 1], with the vehicles of all scenes in a row."""

    z: Tensor
    variance: Tensor
    valid: Tensor


class Scene(NamedTuple):
    observation: Observation
    origin: Float[Tensor, "2 vehicle 1"]
    positions: Evidence
    speeds: Evidence | None
    start: Float[Tensor, "2 2 vehicle 1"]
    earlier: Float[Tensor, "history vehicle"]
    """How many points each track has before each step."""

    @classmethod
    def of(cls, observation: Observation) -> "Scene":
        def by_axis(values: Tensor) -> Tensor:
            return values.unflatten(-1, (-1, 2)).mT[..., None]

        measured, speeds = Measurements.causal(observation), Speeds.of(observation)
        origin, valid = by_axis(measured.origin.flatten()), by_axis(measured.valid)
        positions = Evidence(by_axis(measured.z) + origin, by_axis(measured.variance), valid)
        rates = None if speeds is None else Evidence(*map(by_axis, speeds))
        return cls(
            observation,
            origin,
            positions,
            rates,
            by_axis(measured.start),
            (valid.cumsum(0) - valid)[:, 0, :, 0],
        )

    def surroundings(self, states: Float[Tensor, "3 2 vehicle"], known: Tensor) -> Surroundings:
        shape = self.observation.valid.shape[:2]
        return Surroundings.of(states[0].detach().T.unflatten(0, shape), known.view(shape), self.observation)


class Memory(NamedTuple):
    cloud: Cloud
    track_ids: Tensor
    ego: Tensor
    age: Tensor


class VBPF(GaussianModel):
    """Between steps of one scene it keeps its particles. Otherwise it filters the whole history."""

    Settings = VBPFSettings
    schedule = Schedule(steps=1000, scenes=48, focus=16, learning_rate=1e-2)
    paper = {  # noqa: RUF012
        "particles": 120, "draws": 120, "classifier_width": 128, "transition_width": 512, "dropout": 0.1,
        "rollout_weight": 0.0, "sampled": 1.0, "acceleration": False,
        "optimiser": "adamw", "learning_rate": 8e-4, "weight_decay": 0.0,
    }  # fmt: skip
    any_timing = any_slots = reads_followers = True
    normals: Tensor

    def build(self) -> None:
        settings = self.settings
        self.dynamics = Dynamics(
            settings.classifier_width, settings.transition_width, settings.dropout, settings.acceleration
        )
        # Per axis: the factor on the variance that the sensor reports, and on the floor under it.
        self.log_trust = nn.Parameter(torch.zeros(2, 2, 1, 1))
        # Fixed draws, looked up by step and track id, make a forecast independent of batch and order.
        normals = torch.randn(
            3, 2, NOISE_STEPS, settings.particles, generator=torch.Generator().manual_seed(0)
        )
        normals = normals - normals.mean(-1, keepdim=True)
        self.register_buffer(
            "normals", normals / normals.square().mean(-1, keepdim=True).sqrt().clamp(min=1e-6), False
        )
        self.memory: Memory | None = None
        self.remembers = False

    @property
    def sampling_error_m(self) -> float:
        """Rounding can change which particles survive, and with that the forecast, by up to about this."""
        return ROUNDING_M + SAMPLING_M * (self.settings.sampled / self.settings.particles) ** 0.5

    def reset(self, scenes: Tensor) -> None:
        self.remembers = True
        if self.memory is not None:
            same = len(scenes) == len(self.memory.age)
            self.memory = self.memory._replace(age=self.memory.age * ~scenes) if same else None

    def forward(self, observation: Observation) -> Forecast:
        scene = Scene.of(observation)
        cloud = self._filter(scene)
        if self.settings.sampled == 1.0:
            # Few point particles survive, and their accelerations are little more than their last draws.
            steady = cloud.means * constant([1.0, 1.0, 0.0], cloud.means)[:, None, None, None]
            cloud = cloud._replace(means=steady, surprise=torch.zeros_like(cloud.surprise))
        return self._forecast(cloud, scene)

    def loss(self, batch: Batch) -> Tensor:
        """Equations (8) and (10), and the forecast's loss through a filter of one undrawn particle."""
        scene = Scene.of(batch.observation)
        cloud = self._from_start(scene, 1)
        total = self._transition_loss(batch, cloud.means.detach(), scene)
        if not self.settings.rollout_weight:
            return total
        forecast = self._forecast(cloud, scene).map(lambda value: value[:, : batch.future.shape[1]])
        weight = ROLLOUT_SCALE * self.settings.rollout_weight
        braking = self.settings.braking_weight * hard_braking_error(forecast, batch)
        return TRANSITION_SHARE * total + weight * (forecast_loss(forecast, batch) + braking)

    def _filter(self, scene: Scene) -> Cloud:
        observation, kept = scene.observation, self.memory
        ids, history = observation.track_ids, observation.valid.shape[-1]
        age = torch.full_like(ids[:, 0], history)
        if kept is None or len(kept.track_ids) != len(ids) or not kept.age.any():
            cloud = self._from_start(scene, self.settings.particles)
        else:
            follows = (kept.age > 0) & (observation.positions[:, 0, -2:] == kept.ego[:, None]).all(-1).any(-1)
            cloud, age = self._carried(kept, scene), torch.where(follows, kept.age + 1, age)
            if not follows.all():
                fresh = self._from_start(
                    Scene.of(observation.map(lambda value: value[~follows])), self.settings.particles
                )
                for part, values in zip(cloud, fresh, strict=True):
                    part[..., (~follows).repeat_interleave(ids.shape[1]), :] = values
        if self.remembers:
            self.memory = Memory(cloud, ids.clone(), observation.positions[:, 0, -1].clone(), age)
        return cloud

    def _carried(self, kept: Memory, scene: Scene) -> Cloud:
        """One step on from the last call. A track that was not among its slots is first caught up."""
        ids, last = scene.observation.track_ids, len(scene.earlier) - 1
        matches = ids[:, :, None] == kept.track_ids[:, None]
        starts = kept.track_ids.shape[1] * torch.arange(len(ids), device=ids.device)[:, None]
        cloud = kept.cloud.of_vehicles((matches.int().argmax(-1) + starts).flatten())
        known = matches.any(-1).flatten() & (scene.earlier[last] > 0)
        if ((scene.earlier[last] > 0) & ~known).any():
            cloud = cloud.or_else(known, self._alone(scene, last))
        else:
            cloud = cloud.or_else(known, self._newborn(scene, last - 1, 1))
        around = scene.surroundings(cloud.mean(), scene.earlier[last] > 0)
        return self._step(cloud, scene, around, last, kept.age)

    def _newborn(self, scene: Scene, step: int, particles: int) -> Cloud:
        """Every track as it stands at `step` if nothing has been measured of it yet."""
        position, velocity = scene.start
        position = position + scene.origin + velocity * (step * scene.observation.dt)
        means = torch.stack([position, velocity, torch.zeros_like(velocity)]).expand(-1, -1, -1, particles)
        spread = constant(OPEN_START, means) * constant([[1.0], [1.0], [self.dynamics.acceleration]], means)
        covariances = kalman.diagonal_matrix(spread)[..., None, None].expand(3, *means.shape)
        return Cloud(
            means.contiguous(),
            covariances.contiguous(),
            torch.zeros_like(means[:2]),
            torch.zeros_like(means[0, 0]),
        )

    def _alone(self, scene: Scene, steps: int) -> Cloud:
        """The first steps of the history with the typical noise in place of the networks."""
        cloud, motion = (
            self._newborn(scene, 0, 1),
            kalman.Motion.kinematic(3, scene.observation.dt, scene.origin),
        )
        noise = self.dynamics.typical_noise(scene.observation.dt, cloud.means)[:3].expand_as(cloud.means)
        for step in range(steps):
            if step:
                cloud = _predict(
                    cloud, motion, torch.zeros_like(noise), noise * (scene.earlier[step] > 0)[:, None]
                )
            cloud = self._measure(cloud, scene, step)
        return cloud

    def _from_start(self, scene: Scene, particles: int) -> Cloud:
        cloud = self._measure(self._newborn(scene, 0, particles), scene, 0)
        clock = torch.zeros_like(scene.observation.track_ids[:, 0])
        for step in range(1, len(scene.earlier)):
            if (step - 1) % ROLE_STEPS == 0 or step == len(scene.earlier) - 1:
                around = scene.surroundings(cloud.mean(), scene.earlier[step] > 0)
            cloud = self._step(cloud, scene, around, step, clock + step)
        return cloud

    def _step(self, cloud: Cloud, scene: Scene, around: Surroundings, step: int, clock: Tensor) -> Cloud:
        """Figure 2, part II."""
        dt, several = scene.observation.dt, cloud.means.shape[-1] > 1
        cloud = resample(cloud) if several else cloud
        cues = cloud.cues()
        push, noise = self._prior(cloud.means.detach(), cues, around, dt)
        noise = noise + self.dynamics.alarm(cues, dt)
        begun = (scene.earlier[step] > 0)[:, None]
        cloud = _predict(cloud, kalman.Motion.kinematic(3, dt, push), push * begun, noise * begun)
        if several:
            share = self.settings.sampled * (scene.earlier[step] >= YOUNG_POINTS)[:, None].to(push.dtype)
            cloud = draw(cloud, share, self._normals(scene.observation, clock))
        cloud = self._measure(cloud, scene, step)
        return cloud._replace(log_weights=self._share(cloud.log_weights, scene))

    def _measure(self, cloud: Cloud, scene: Scene, step: int) -> Cloud:
        (z, reported, valid), (trust, floor) = (each[step] for each in scene.positions), self.log_trust.exp()
        cloud = weigh(cloud, z, trust * reported + floor * constant(TYPICAL_FLOOR, z)[:, None, None], valid)
        if scene.speeds is None:
            return cloud
        z, variance, valid = (each[step] for each in scene.speeds)
        return weigh(cloud, z, variance, valid, entry=1)

    def _share(self, log_weights: Tensor, scene: Scene) -> Tensor:
        return log_weights

    def _partners(self, count: int, device: torch.device) -> Tensor:
        """[role, 1, draw, particle]: which of each neighbour's particles a particle meets."""
        draws = self.settings.draws if count > 1 else 1
        own, turn, role = (torch.arange(size, device=device) for size in (count, draws, ROLES))
        return (own * 37 + (turn[:, None] + 1) * 53 + role[:, None, None, None] * 29) % count

    def _prior(self, states: States, cues: Cues, around: Surroundings, dt: float) -> tuple[States, States]:
        """Each particle's push and noise, a few vehicles at a time so that the work stays in cache."""
        (vehicles, count), everyone = states.shape[2:], states.flatten(2)
        partners = self._partners(count, states.device)
        draws = partners.shape[2]
        at_once, parts = max(MAX_EVALUATIONS // (draws * count), 1), []
        for some in (slice(start, start + at_once) for start in range(0, vehicles, at_once)):
            index = (around.neighbours[:, some, None, None] * count + partners).flatten(2)
            own = (states[:, :, some].tile(draws), cues[:, :, some].tile(draws))
            found = self.dynamics(*own, _gather(everyone, index), around.some(some), dt)
            push, noise = (each.unflatten(-1, (draws, count)) for each in found[:2])
            parts.append(couple(push, noise) if draws > 1 else found[:2])
        push, noise = (torch.cat(each, 2) for each in zip(*parts, strict=True))
        return push, noise

    def _normals(self, observation: Observation, clock: Tensor) -> Tensor:
        count, ids, clock = self.settings.particles, observation.track_ids, clock[:, None]
        turn = (ids * 7919 + clock * 131).view(-1, 1) + torch.arange(count, device=ids.device)
        return _gather(
            self.normals.flatten(2), ((clock + ids) % NOISE_STEPS).view(-1, 1) * count + turn % count
        )

    def _forecast(self, cloud: Cloud, scene: Scene) -> Forecast:
        """All vehicles' mean states go through the learned dynamics together."""
        observation, (mean, covariance) = scene.observation, cloud.moments()
        dt, horizon, shape = observation.dt, observation.horizon, observation.valid.shape[:2]
        hold = max(round(STRIDE_S / dt), 1)
        around = scene.surroundings(mean, observation.present)
        motion, states = kalman.Motion.kinematic(3, hold * dt, mean), mean[..., None]
        velocities, noises = [states[1]], []
        cues = (cloud.log_weights.softmax(-1) * cloud.cues()).sum(-1, keepdim=True)
        for _ in range(0, horizon, hold):
            found: Transition = self.dynamics(
                states, cues, _gather(states[..., 0], around.neighbours[..., None]), around, hold * dt
            )
            states, cues = coasted(states, motion) + found.push, CUES_KEPT * cues
            velocities.append(states[1])
            noises.append(found.command_noise)
        halfway = constant(_halfway(horizon, hold), mean) @ torch.stack(velocities).flatten(1)
        jolts = torch.stack(noises).flatten(1).repeat_interleave(hold, 0)[:horizon] * (DT / dt)
        state = kalman.Gaussian(mean.flatten(1), covariance.flatten(2))
        variances = kalman.positions_ahead(
            state, kalman.Motion.steered(dt, mean), torch.zeros_like(jolts), jolts
        )[1]
        halfway, variances, now = (
            each.unflatten(1, (2, *shape)).permute(2, 3, 0, 1) for each in (halfway, variances, state.mean)
        )
        means = never_reversing(now[:, :, 0], halfway, dt)
        return self.gaussian(
            means, variances[:, :, 1:], now[:, :, 0], now[:, :, 1], variances[:, :, 0] + 1e-6
        )

    def _transition_loss(self, batch: Batch, estimate: States, scene: Scene) -> Tensor:
        """On true states. Those of another split are masked, so their estimates stand in as neighbours."""
        true, dt, (scenes, slots) = (
            true_motion(batch),
            batch.observation.dt,
            batch.observation.valid.shape[:2],
        )
        hold = min(max(round(STRIDE_S / dt), 1), true.known.shape[2] - 1)
        padding = slots - true.known.shape[1]
        whole = nn.functional.pad(true.known[:, :, 0] & true.known[:, :, hold], (0, padding)).flatten()
        states = torch.stack([true.position, true.velocity, true.acceleration * self.dynamics.acceleration])
        states = nn.functional.pad(states[:, :, :, [0, hold]].permute(3, 0, 4, 1, 2), (0, padding))
        now, then = torch.where(whole[:, None], states.reshape(2, 3, 2, scenes * slots, 1), estimate)
        around, stride = scene.surroundings(now[..., 0], batch.observation.present), max(hold, 1) * dt
        log_weights, modes = self.dynamics.mixture(
            now, torch.zeros_like(now), _gather(now[..., 0], around.neighbours[..., None]), around, stride
        )
        error = then - coasted(now, kalman.Motion.kinematic(3, stride, now)) - modes.push
        # Position is left out: it follows from the velocity, but for a recording's jitter.
        nll = 0.5 * (error.square() / modes.noise + modes.noise.log())[:, 1:].sum((1, 2))
        label = nn.functional.pad(lateral_label(batch, window_s=MANOEUVRE_S), (0, padding)).view(1, -1, 1)
        return masked_mean((nll - log_weights).gather(0, label).flatten(), whole)


class JointPF(VBPF):
    """One particle is a state of the whole scene, and has one weight. It shares the learned dynamics."""

    Settings = JointSettings
    weights_of = "vbpf"
    sampling_error_m = 60.0
    """More particles help little, since the joint weights collapse onto a few."""

    def _share(self, log_weights: Tensor, scene: Scene) -> Tensor:
        by_scene = log_weights.unflatten(0, scene.observation.valid.shape[:2])
        return by_scene.sum(1, keepdim=True).expand_as(by_scene).flatten(0, 1).clone()

    def _partners(self, count: int, device: torch.device) -> Tensor:
        return torch.arange(count, device=device).expand(ROLES, 1, 1, -1)


def _predict(cloud: Cloud, motion: kalman.Motion, push: States, noise: States) -> Cloud:
    prior = kalman.predict(cloud.gaussian, motion, kalman.diagonal_matrix(noise.flatten(1)))
    return cloud.holding(prior._replace(mean=prior.mean + push.flatten(1)))


def _gather(values: Float[Tensor, "3 2 n"], index: Tensor) -> Float[Tensor, "3 2 ..."]:
    return values.gather(2, index.flatten().expand(3, 2, -1)).unflatten(2, index.shape)


def _halfway(steps: int, hold: int) -> Float[np.ndarray, "step knot"]:
    """Interpolates knots, the first now and the rest every `hold` steps, to the middle of each step."""
    knots = np.arange(-(-steps // hold) + 1)
    return np.maximum(1.0 - np.abs((np.arange(steps)[:, None] + 0.5) / hold - knots), 0.0)
