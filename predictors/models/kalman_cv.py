"""Mercat et al., sections II and III: a constant-velocity Kalman filter fitted on NLL, and its six modes."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn

from predictors.constants import constant
from predictors.contract import Forecast, Observation
from predictors.filters.finishing import SharedSettings
from predictors.filters.measurements import Measurements
from predictors.filters.tracks import START_POSITION_VARIANCE, filter_velocity
from predictors.kernels import fused
from predictors.kernels.arrays import Outputs
from predictors.kernels.constant_velocity import Variances, forecast
from predictors.models.base import Batch, Model, Schedule
from predictors.models.losses import nll_loss

START_VARIANCES = [[4.0, 0.1], [1e-3, 1e-3], [16.0, 0.1], [1.0, 1.0]]


class KalmanCV(Model):
    """Section II: its noises are learned, and the sensor's reported one is added."""

    Settings = SharedSettings
    schedule = Schedule(steps=300, scenes=128, focus=2, learning_rate=0.06, weight_decay=0.0, validations=3)
    lone = any_timing = prefers_cpu = True

    def build(self) -> None:
        # Rows, per axis: acceleration, measurement and starting velocity variance, and the factor on
        # the variance that the sensor reports.
        self.log_variances = nn.Parameter(torch.tensor(START_VARIANCES).log())

    def forward(self, observation: Observation) -> Forecast:
        if fused.applies(observation.positions, observation.noise_std, self.log_variances):
            return self._by_kernel(observation)
        acceleration, measurement, start, trust = self.log_variances.exp()
        # The noise is white, so its variance per step goes with 1 / dt.
        acceleration = acceleration * (self.timing.dt / observation.dt)
        measured = Measurements.of(observation, observation.focus)
        state = filter_velocity(measured, observation.dt, acceleration, measurement, start, trust)[-1]
        t, dt, (position, velocity) = observation.times[:, None], observation.dt, state.mean.unbind(-1)
        pp, pv, _, vv = state.covariance.flatten(-2)[:, :, None].unbind(-1)
        # The prediction step, applied t / dt times, in closed form.
        variances = pp + t * (2.0 * pv + t * vv) + acceleration * (dt * t * (t * t / 3.0 - dt * dt / 12.0))
        position = position + measured.origin
        means = position[:, :, None] + velocity[:, :, None] * t
        return Forecast.single(means, variances, position, velocity, pp[:, :, 0])

    def _by_kernel(self, observation: Observation) -> Forecast:
        noise = _kernel_variances(
            self.log_variances.numpy(force=True).tobytes(), self.timing.dt / observation.dt
        )
        seen = fused.seen_in(observation, observation.focus)
        outputs = Outputs.zeros(seen.valid.shape[:2], 1, observation.horizon)
        forecast(seen, noise, outputs)
        return fused.as_forecast(outputs)

    def loss(self, batch: Batch) -> Tensor:
        return nll_loss(KalmanCV.forward(self, batch.observation), batch)


@lru_cache(8)
def _kernel_variances(log_variances: bytes, steps_per_trained_step: float) -> Variances:
    acceleration, *others = np.exp(np.frombuffer(log_variances, np.float32).reshape(-1, 2), dtype=float)
    return Variances._make((acceleration * steps_per_trained_step, *others, START_POSITION_VARIANCE))


@dataclass(frozen=True)
class MultimodalSettings(SharedSettings):
    """The paper's."""

    modes: int = 6
    speed_std: float = 0.1
    """Of the factor on the velocity. The paper's best spread of headings is 0."""


class KalmanCVMultimodal(KalmanCV):
    """Section III: the modes explore a factor on the velocity."""

    Settings = MultimodalSettings
    weights_of = "kalman-cv"
    modes: Tensor

    def build(self) -> None:
        super().build()
        self.register_buffer("modes", quantise_normal(self.settings.modes), persistent=False)

    def forward(self, observation: Observation) -> Forecast:
        single = super().forward(observation)
        centre, probability, share = self.modes
        change = (self.settings.speed_std * centre[:, None] * observation.times)[..., None]
        means = single.means + single.velocity[:, :, None, None] * change
        covariances = single.covariances * share[:, None, None, None]
        probabilities = single.probabilities * probability
        return replace(single, means=means, covariances=covariances, probabilities=probabilities)


def quantise_normal(count: int) -> Tensor:
    """Lloyd's k-means on N(0, 1): each cell's centroid, probability and standard deviation."""
    points = torch.special.ndtri((torch.arange(20_000, dtype=torch.float64) + 0.5) / 20_000)
    centres = torch.linspace(-2.0, 2.0, count, dtype=torch.float64)
    for _ in range(100):
        borders = torch.searchsorted(points, (centres[1:] + centres[:-1]) / 2)
        cells = points.tensor_split(borders)
        centres = torch.stack([cell.mean() for cell in cells])
    sizes = constant([len(cell) / len(points) for cell in cells], centres)
    return torch.stack([centres, sizes, torch.stack([cell.std() for cell in cells])]).float()
