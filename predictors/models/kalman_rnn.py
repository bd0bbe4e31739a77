"""Mercat et al., section IV: a constant-acceleration Kalman filter whose jerk an LSTM cell commands."""

from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor, nn

from predictors import cells, kalman
from predictors.constants import constant
from predictors.contract import Forecast, Observation
from predictors.features import E_FOLDS, level
from predictors.gaussian_model import GaussianModel, forecast_loss
from predictors.losses import hard_braking_error, nll_loss
from predictors.model import Batch, Schedule
from predictors.models.noise_models import SURPRISE_SHARES, TYPICAL_FLOOR, alarm, factors
from predictors.paths import without_reversing
from predictors.surroundings import lane_offset
from predictors.tracks import OPEN_START, Measurements, Speeds, squash

COMMAND_SCALE = (3.0, 1.0)
"""The cell names an acceleration, and the jerk command steers towards it, which keeps training stable."""
TYPICAL_JERK, TYPICAL_DRIFT, TYPICAL_COMMAND_ERROR = (30.0, 10.0), (0.02, 0.02), (2.0, 0.1)
"""Variances along and across: of the jerk and of a step's change of velocity, then in the forecast."""
STATE_SCALE = ((0.0, 0.7), (1 / 12, 1.0), (0.4, 1.0))
"""The cell does not read x, which says nothing that the speed does not."""
INPUTS, OUTPUTS = 11, 4
"""Per axis."""
ERROR_SCALE = 1 / 0.15
LEVEL_SHIFT = 2.5

Memory = tuple[Tensor, Tensor] | None
SURPRISE_WEIGHT, MOST_INPUT = 3.0, 4.0
"""These bring the inputs to about 1."""
QUIET_START, NOISE_GAIN, COMMAND_NOISE_GAIN = 0.1, 3.0, 5.0


@dataclass(frozen=True)
class KalmanRNNSettings:
    hidden: int = 64
    error_weight: float = 0.15
    """Of the error of the means, beside their likelihood. At 0 the loss is the paper's NLL."""
    command_steps: int = 3
    """For how many steps of the forecast a command holds."""
    braking_weight: float = 5.0
    """How many times more a vehicle that is braking hard counts in the error of the means."""


class KalmanRNN(GaussianModel):
    Settings = KalmanRNNSettings
    schedule = Schedule(steps=2000, scenes=96, focus=5, learning_rate=8e-3)
    paper = {"error_weight": 0.0, "command_steps": 1, "optimiser": "adamw", "weight_decay": 0.0}  # noqa: RUF012
    lone = True

    def build(self) -> None:
        self.cell = nn.LSTMCell(2 * INPUTS, self.settings.hidden)
        self.noise_head = nn.Linear(self.settings.hidden, 2 * OUTPUTS)
        self.command_head = nn.Linear(self.settings.hidden, 4)
        self.noise_head.weight.data *= QUIET_START
        # For misses to either side, of the jerk and of the drift, per axis.
        self.log_alarm = nn.Parameter(torch.zeros(2, 2, 2))

    def forward(self, observation: Observation) -> Forecast:
        measured = Measurements.causal(observation, observation.focus)
        # The cell reads y from the centre of the lane that the vehicle was last seen in.
        in_lane = nn.functional.pad(
            lane_offset(observation.lane_edges, measured.origin[..., 1])[..., None], (1, 0)
        )
        shift = in_lane.flatten()
        start = measured.start + torch.stack([shift, torch.zeros_like(shift)])
        measured = replace(
            measured, z=measured.z + shift * measured.valid, start=start, origin=measured.origin - in_lane
        )
        state, memory = self._filter(measured, Speeds.of(observation, observation.focus), observation.dt)
        motion = kalman.Motion.steered(observation.dt, measured.z)
        commands, noises = self._commands(state.mean, memory, motion, measured, observation.horizon)
        path, variances = map(measured.unflatten, kalman.positions_ahead(state, motion, commands, noises))
        path, velocity = path + measured.origin[:, :, None], state.mean[1].view_as(measured.origin)
        means = without_reversing(path, observation.dt)
        return self.gaussian(means, variances[:, :, 1:], path[:, :, 0], velocity, variances[:, :, 0])

    def loss(self, batch: Batch) -> Tensor:
        forecast, weight = self(batch.observation), self.settings.error_weight * ERROR_SCALE
        if not weight:
            return nll_loss(forecast, batch)
        braking = self.settings.braking_weight * hard_braking_error(forecast, batch)
        return forecast_loss(forecast, batch, error_weight=weight) + weight * braking

    def _filter(
        self, measured: Measurements, speeds: Speeds | None, dt: float
    ) -> tuple[kalman.Gaussian, Memory]:
        """Through the history the cell sets the noises alone. Its command acts only in the forecast."""
        motion, like = kalman.Motion.kinematic(3, dt, measured.z), measured.z
        mean = nn.functional.pad(measured.start, (0, 0, 0, 1))
        state, memory = kalman.Gaussian.diagonal(mean, measured.per_axis(constant(OPEN_START, like))), None
        jerk, drift, floor = measured.per_axis(constant([TYPICAL_JERK, TYPICAL_DRIFT, TYPICAL_FLOOR], like))
        jerk_noise, drift_noise = (
            motion.noise(jerk),
            kalman.diagonal_matrix(constant([[0.0], [1.0], [0.0]], like) * drift),
        )
        scale, reported = measured.per_axis(constant(STATE_SCALE, like)), measured.variance + floor
        levels = (reported.log() / E_FOLDS + LEVEL_SHIFT) * measured.valid
        begun = (measured.valid.cumsum(0) > measured.valid).to(like.dtype)
        shares, log_alarm = constant(SURPRISE_SHARES, like)[:, None], measured.per_axis(self.log_alarm)
        fading = like.new_zeros(len(shares), like.shape[1])
        for step, (z, variance, valid) in enumerate(zip(measured.z, reported, measured.valid, strict=True)):
            state = kalman.predict(state, motion, like.new_zeros(())) if step else state
            position, *others = _surprises(state, z, variance, valid, speeds, step)
            fading = torch.lerp(fading, position, shares * valid)
            quick, steady = fading
            sensed = torch.stack(
                [position, *others, SURPRISE_WEIGHT * steady, SURPRISE_WEIGHT * quick * steady, levels[step]]
            )
            memory = self._think(state.mean * scale, sensed, memory)
            more_jerk, more_drift, trust, more_floor = factors(
                NOISE_GAIN * _by_axis(self.noise_head(memory[0]))
            )
            alarmed_jerk, alarmed_drift = alarm(quick, steady, log_alarm)
            process = jerk_noise * (more_jerk + alarmed_jerk) + drift_noise * (more_drift + alarmed_drift)
            state = state._replace(covariance=state.covariance + process * begun[step])
            state = kalman.update(state, z, trust * variance + more_floor * floor, valid)
            if speeds is not None:
                state = kalman.update(
                    state, speeds.z[step], speeds.variance[step], speeds.valid[step], entry=1
                )
        return state, memory

    def _commands(
        self, mean: Tensor, memory: Memory, motion: kalman.Motion, measured: Measurements, horizon: int
    ) -> tuple[Float[Tensor, "step batch"], Float[Tensor, "step batch"]]:
        """The acceleration that the cell asks for in each coming step, and its variance."""
        hold, outputs = self.settings.command_steps, []
        scale = measured.per_axis(constant(STATE_SCALE, mean))
        size, error = measured.per_axis(constant([COMMAND_SCALE, TYPICAL_COMMAND_ERROR], mean))
        # A level that no sensor has tells the cell that the forecast has begun.
        sensed = constant([0.0] * (INPUTS - 4) + [-2.0], mean)[:, None].expand(-1, mean.shape[1])
        powers = kalman.powers(motion.transition, hold + 1)
        transition, control = powers[-1], powers[:-1].sum(0) @ motion.control
        for _ in range(0, horizon, hold):
            memory = self._think(mean * scale, sensed, memory)
            outputs.append(_by_axis(self.command_head(memory[0])))
            mean = transition @ mean + control * (size * outputs[-1][0]).detach()
        wanted, log_noise = torch.stack(outputs, 1).repeat_interleave(hold, 1)[:, :horizon]
        return size * wanted, error * factors(COMMAND_NOISE_GAIN * log_noise)

    def _think(self, state: Tensor, sensed: Tensor, memory: Memory) -> tuple[Tensor, Tensor]:
        read = torch.cat([state.detach().clamp(-MOST_INPUT, MOST_INPUT), sensed]).unflatten(1, (-1, 2))
        return cells.step(self.cell, read.transpose(0, 1).flatten(1), memory)


def _surprises(
    state: kalman.Gaussian, z: Tensor, variance: Tensor, valid: Tensor, speeds: Speeds | None, step: int
) -> list[Tensor]:
    """The innovations of position and speed, and how well the velocity is known."""
    mean, covariance = state.mean.detach(), state.covariance.detach()
    position = squash((z - mean[0]) * (covariance[0, 0] + variance).rsqrt()) * valid
    speed = (
        torch.zeros_like(z)
        if speeds is None
        else squash(2.0 * (speeds.z[step] - mean[1])) * speeds.valid[step]
    )
    return [
        position,
        position.abs(),
        squash(z - mean[0]) * valid,
        speed,
        level(covariance[kalman.VELOCITY, kalman.VELOCITY]),
    ]


def _by_axis(output: Float[Tensor, "vehicle values"]) -> Float[Tensor, "value batch"]:
    return output.unflatten(1, (-1, 2)).transpose(0, 1).flatten(1)
