"""Ju et al., Interaction-aware Kalman Neural Networks: an interaction, a motion and a filter layer."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from predictors import kalman
from predictors.batch_last import joined
from predictors.constants import constant
from predictors.contract import Forecast, Observation
from predictors.gaussian_model import GaussianModel, forecast_loss
from predictors.losses import path_error
from predictors.model import Batch, Schedule
from predictors.models.interaction import ACCELERATION_SCALE, InteractionLayer, layer_inputs
from predictors.models.noise_models import NoiseLSTM, Noises, factors, filter_present
from predictors.paths import hat_basis, learned_variances, typical_error, without_reversing
from predictors.readings import FEATURES, Readings
from predictors.tracks import Measurements, Speeds, integrate

NOISE_KNOTS = 4
EARLIER_WEIGHT = 0.3
"""Of the forecasts from earlier steps, in the loss."""
PROCESS_FACTOR = 4.0
"""Q starts this many times as large as R."""


@dataclass(frozen=True)
class IaKNNSettings:
    hidden: int = 48
    dropout: float = 0.0
    knots: int = 8
    """How many accelerations the decoder gives. 0 is one for every step."""
    filter_steps: int = 2
    """Over how many of the last observed steps the future's blocks are filtered. 0 is all of them."""
    plain_loss: bool = False


class IaKNNNoFilter(GaussianModel):
    Settings = IaKNNSettings
    schedule = Schedule(steps=2000, scenes=64, focus=6, learning_rate=6e-3)
    paper = {  # noqa: RUF012
        "hidden": 32, "dropout": 0.5, "knots": 0, "filter_steps": 0, "plain_loss": True,
        "optimiser": "adamw", "learning_rate": 1e-3, "weight_decay": 0.0,
    }  # fmt: skip

    def build(self) -> None:
        settings = self.settings
        self.interaction = InteractionLayer(
            settings.hidden, settings.dropout, settings.knots or self.timing.horizon
        )
        self.build_end()

    def build_end(self) -> None:
        self.spread_head = nn.Linear(self.settings.hidden, 2)

    def forward(self, observation: Observation) -> Forecast:
        readings = Readings.of(observation, Measurements.causal(observation), Speeds.of(observation))
        states = self.interaction.decode(self.interaction.encode(*layer_inputs(readings, observation))[-1])
        position, velocity = (
            each[:, : observation.focus, -1] for each in (readings.position, readings.velocity)
        )
        accelerations = self.interaction.accelerations(states, observation.horizon).unflatten(
            0, position.shape[:2]
        )
        path = integrate(position, velocity, accelerations, observation.dt)[0]
        means = without_reversing(torch.cat([position[:, :, None], path], 2), observation.dt)
        variances = learned_variances(2.0 * self.spread_head(states).transpose(0, 1), observation.times)
        return self.gaussian(means, variances.view_as(means), position, velocity)


class Future(NamedTuple):
    """What the filter layer is given of the coming steps, at each observed step that it fuses them."""

    accelerations: Float[Tensor, "start step batch"]
    process: Float[Tensor, "start 2 step batch"]
    measurement: Float[Tensor, "start 2 step batch"]


class Estimate(NamedTuple):
    positions: Float[Tensor, "start now_and_step batch"]
    variances: Float[Tensor, "now_and_step batch"]
    """These and the velocity are of the last start."""
    velocity: Float[Tensor, " batch"]


class IaKNN(IaKNNNoFilter):
    def build_end(self) -> None:
        hidden = self.settings.hidden
        self.process = NoiseLSTM(FEATURES + hidden, hidden // 2, 3 + 2 * NOISE_KNOTS)
        self.measurement = NoiseLSTM(FEATURES + hidden, hidden // 2, 3 + 2 * NOISE_KNOTS)

    def forward(self, observation: Observation) -> Forecast:
        return self._run(observation)[0]

    def loss(self, batch: Batch) -> Tensor:
        """The paper sums the error of the estimate at every step that is filtered."""
        (forecast, earlier), plain = self._run(batch.observation), self.settings.plain_loss
        total, (starts, horizon) = forecast_loss(forecast, batch, plain), earlier.shape[2:4]
        if not starts:
            return total
        truth, known = (
            torch.cat(parts, 2).unfold(2, horizon, 1)[:, :, -starts - 1 : -1]
            for parts in ((batch.past, batch.future), (batch.past_valid, batch.future_valid))
        )
        begun = batch.observation.valid.cumsum(2)[:, : known.shape[1], -starts - 1 : -1, None] > 0
        error = path_error(earlier, truth.mT, known & begun, batch.observation.times, plain)
        return total + (starts if plain else EARLIER_WEIGHT) * error

    def _run(self, observation: Observation) -> tuple[Forecast, Float[Tensor, "scene focus start step 2"]]:
        """The forecast, and the paths that the earlier steps gave."""
        measured, speeds = Measurements.causal(observation), Speeds.of(observation)
        own, pairs = layer_inputs(Readings.of(observation, measured, speeds), observation)
        if observation.focus:
            measured = Measurements.causal(observation, observation.focus)
            speeds = Speeds.of(observation, observation.focus)
        code = self.interaction.encode(own, pairs)
        read = joined(own, code)
        log_q, log_r = self.process(read), self.measurement(read)
        controls = log_q[2] * measured.per_axis(constant(ACCELERATION_SCALE, code))
        future = self._future(code, log_q[3:], log_r[3:], observation)
        estimate = self._filter(measured, speeds, controls, Noises.of(log_q, log_r, measured, speeds), future)
        paths = measured.unflatten(estimate.positions.flatten(0, 1)) + measured.origin[:, :, None]
        paths, variances = (
            paths.unflatten(2, estimate.positions.shape[:2]),
            measured.unflatten(estimate.variances),
        )
        means, velocity = without_reversing(paths, observation.dt), estimate.velocity.view_as(measured.origin)
        now = (paths[:, :, -1, 0], velocity, variances[:, :, 0])
        return self.gaussian(means[:, :, -1], variances[:, :, 1:], *now), means[:, :, :-1]

    def _future(self, code: Tensor, log_q: Tensor, log_r: Tensor, observation: Observation) -> Future:
        starts, horizon = min(self.settings.filter_steps or len(code), len(code)), observation.horizon
        states = self.interaction.decode(code[-starts:])
        accelerations = self.interaction.accelerations(states, horizon)
        basis, typical = constant(hat_basis(horizon, NOISE_KNOTS), code), typical_error(observation.times)
        scale = torch.stack([typical, 0.5 * typical]).square().tile(code.shape[1])
        process, measurement = (
            factors(basis @ each[:, -starts:].transpose(0, 1).unflatten(1, (2, -1))) * scale
            for each in (log_q, log_r)
        )
        return Future(accelerations.transpose(1, 2).flatten(2), PROCESS_FACTOR * process, measurement)

    def _filter(
        self, measured: Measurements, speeds: Speeds | None, controls: Tensor, noises: Noises, future: Future
    ) -> Estimate:
        """Equations (2) and (3), on a state with a block for the present and one for each coming step.

        An error in the present moves the whole trajectory, so Q and R share it between all blocks. Counted
        from where the present block would coast to, the other blocks are then independent of it.
        """
        dt, (starts, horizon) = self.timing.dt, future.accelerations.shape[:2]
        motion = kalman.Motion.kinematic(2, dt, controls)
        present = filter_present(measured, speeds, controls, noises, motion).filtered[-starts:]
        departures = _fuse_departures(future, controls[-starts:], motion, dt)
        times = dt * torch.arange(horizon + 1, device=controls.device)[:, None]
        ahead = nn.functional.pad(
            torch.stack([each.mean[0].view(horizon, -1) for each in departures]), (0, 0, 1, 0)
        )
        position, velocity = torch.stack([each.mean for each in present], 1)[:, :, None]
        pp, pv, _, vv = present[-1].covariance.flatten(0, 1)
        added = nn.functional.pad(departures[-1].covariance[0, 0].view(horizon, -1), (0, 0, 1, 0))
        return Estimate(
            position + times * velocity + ahead, pp + times * (2.0 * pv + times * vv) + added, velocity[-1, 0]
        )


def _fuse_departures(
    future: Future, controls: Tensor, motion: kalman.Motion, dt: float
) -> list[kalman.Gaussian]:
    """Each coming step's departure from coasting. Its control is what the step before had foreseen."""
    gained = dt * future.accelerations.cumsum(1)
    seen = torch.stack([dt * (gained - 0.5 * dt * future.accelerations).cumsum(1), gained], 1).flatten(2)
    process, measurement = future.process.flatten(2), future.measurement.flatten(2)
    times = dt * torch.arange(1, gained.shape[1] + 1, device=gained.device)[:, None]
    # Fᵏ B: what the present block's own control does to step k.
    taken_over = dt * torch.stack([times + 0.5 * dt, torch.ones_like(times)])
    states = [kalman.Gaussian.diagonal(seen[0], measurement[0])]
    for start in range(1, len(seen)):
        before = future.accelerations[start - 1]
        foreseen = torch.cat([before[1:], before[-1:]]).flatten()
        prior = kalman.predict(states[-1], motion, kalman.diagonal_matrix(process[start]), foreseen)
        state = prior._replace(mean=prior.mean - (taken_over * controls[start]).flatten(1))
        for entry in range(2):
            state = kalman.update(state, seen[start, entry], measurement[start, entry], entry=entry)
        states.append(state)
    return states
