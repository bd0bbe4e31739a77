"""The steps of a particle filter in which each particle is a small Gaussian, or with no width a point."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from predictors import kalman
from predictors.constants import constant
from predictors.models.noise_models import SURPRISE_SHARES

SHARP_VARIANCE = 0.05
"""Of a velocity that is as good as known."""
GATE = 3.5
"""A measurement further than this many standard deviations from every particle is trusted less.

The gate opens on the side that the last measurements have missed on.
"""
DOUBT_WEIGHT, MOST_VARIANCE, LEAST_PIVOT = 0.4, 100.0, 0.01


class Cloud(NamedTuple):
    means: Float[Tensor, "3 2 vehicle particle"]
    covariances: Float[Tensor, "3 3 2 vehicle particle"]
    surprise: Float[Tensor, "memory 2 vehicle particle"]
    """Fading means of the innovations, in standard deviations."""
    log_weights: Float[Tensor, "vehicle particle"]

    @property
    def gaussian(self) -> kalman.Gaussian:
        return kalman.Gaussian(self.means.flatten(1), self.covariances.flatten(2))

    def cues(self) -> Float[Tensor, "3 2 vehicle particle"]:
        """What tells the dynamics of their error: the surprises, and the doubt that gives them a scale."""
        doubt = (
            DOUBT_WEIGHT
            * (
                self.covariances[kalman.VELOCITY, kalman.VELOCITY].detach().clamp(0.0, MOST_VARIANCE)
                / SHARP_VARIANCE
            ).log1p()
        )
        return torch.cat([self.surprise, doubt[None]])

    def holding(self, state: kalman.Gaussian) -> "Cloud":
        return self._replace(
            means=state.mean.view_as(self.means), covariances=state.covariance.view_as(self.covariances)
        )

    def mean(self) -> Float[Tensor, "3 2 vehicle"]:
        first = self.means[..., :1]
        return first[..., 0] + (self.log_weights.softmax(-1) * (self.means - first)).sum(-1)

    def moments(self) -> tuple[Float[Tensor, "3 2 vehicle"], Float[Tensor, "3 3 2 vehicle"]]:
        mean = self.mean()
        apart = self.means - mean[..., None]
        return mean, (self.log_weights.softmax(-1) * (self.covariances + apart[:, None] * apart)).sum(-1)

    def of_vehicles(self, index: Tensor) -> "Cloud":
        return Cloud(*(part.index_select(-2, index) for part in self))

    def or_else(self, kept: Tensor, other: "Cloud") -> "Cloud":
        """This cloud's vehicles where `kept`, and the other's elsewhere."""
        return Cloud(*(torch.where(kept[:, None], *parts) for parts in zip(self, other, strict=True)))


def resample(cloud: Cloud) -> Cloud:
    """Systematic resampling at the midpoints."""
    count = cloud.log_weights.shape[-1]
    marks = ((torch.arange(count, device=cloud.means.device) + 0.5) / count).expand_as(cloud.log_weights)
    index = torch.searchsorted(cloud.log_weights.softmax(-1).cumsum(-1), marks.contiguous()).clamp(
        max=count - 1
    )
    means, covariances, surprise = (part.gather(-1, index.expand_as(part)) for part in cloud[:3])
    return Cloud(means, covariances, surprise, torch.zeros_like(cloud.log_weights))


def couple(
    means: Float[Tensor, "... draw particle"], variances: Float[Tensor, "... draw particle"]
) -> tuple[Tensor, Tensor]:
    """Equation (15): Λ = E[Q⁻¹]⁻¹ and m = Λ E[Q⁻¹ f], over draws of the neighbours."""
    precision, first = variances.reciprocal(), means[..., :1, :]
    variance = precision.mean(-2).reciprocal()
    return first[..., 0, :] + variance * (precision * (means - first)).mean(-2), variance


def draw(cloud: Cloud, share: Float[Tensor, "vehicle 1"], normals: Tensor) -> Cloud:
    """Turns a share of each particle's covariance into a random step, by its Cholesky factor."""
    rest, step = cloud.covariances, torch.zeros_like(cloud.means)
    for entry, normal in enumerate(normals):
        column = (
            rest[entry]
            * torch.maximum(
                rest[entry, entry], LEAST_PIVOT * cloud.covariances[entry, entry].abs() + 1e-6
            ).rsqrt()
        )
        step, rest = (
            torch.addcmul(step, column, normal),
            torch.addcmul(rest, column[:, None], column, value=-1.0),
        )
    means = torch.addcmul(cloud.means, step, share.sqrt())
    return cloud._replace(means=means, covariances=cloud.covariances * (1.0 - share))


def weigh(cloud: Cloud, z: Tensor, variance: Tensor, valid: Tensor, entry: int = 0) -> Cloud:
    """Each particle takes a Kalman update, and its weight the likelihood. Arguments are [2, vehicle, 1]."""
    innovation, spreads = z - cloud.means[entry], cloud.covariances[entry, entry]
    squares, gate = (
        innovation.square(),
        GATE * (1.0 + (cloud.surprise[0] * innovation.detach().sign()).clamp(min=0.0)),
    )
    variance = torch.maximum(variance, (squares / gate**2 - spreads).amin(-1, keepdim=True))
    with torch.no_grad():
        totals = spreads + variance
        log_weights = cloud.log_weights - 0.5 * (valid * (squares / totals + totals.log())).sum(0)
        shares = valid * constant(SURPRISE_SHARES, valid)[:, None, None, None]
        surprise = torch.lerp(cloud.surprise, innovation * totals.rsqrt(), shares)
    z, variance, valid = (each.expand_as(totals).flatten() for each in (z, variance, valid))
    updated = cloud.holding(kalman.update(cloud.gaussian, z, variance, valid, entry))
    return updated._replace(surprise=surprise, log_weights=log_weights)
