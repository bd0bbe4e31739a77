"""Inputs that several networks read, each about 1 in size. Trained weights depend on these figures."""

import torch
from torch import Tensor

PACE_MPS = 12.0
MIDDLE_PACE = 1.4
CRAWL_MPS = 3.0
STANDING_GAP_M = 4.0
HEADWAY_S = 1.5
BUFFER_M = 2.0
CAR_M = 5.0
URGENCY_S = 3.0
URGENCIES = (-3.0, 4.0)
VARIANCES = (1e-3, 400.0)
E_FOLDS = 3.0


def pace(speed: Tensor, middle: float = MIDDLE_PACE) -> Tensor:
    """A `speed` in m/s, about the `middle` of those on a motorway."""
    return speed / PACE_MPS - middle


def crawling(speed: Tensor) -> Tensor:
    """1 at a standstill."""
    return torch.exp(speed / -CRAWL_MPS)


def nearness(gap: Tensor, speed: Tensor) -> Tensor:
    """1 in contact, and 1/e at an ordinary following distance."""
    return torch.exp(gap / -(STANDING_GAP_M + HEADWAY_S * speed.abs()))


def opening_rate(relative_speed: Tensor, gap: Tensor) -> Tensor:
    """The inverse of a time to collision, below 0 while a gap ahead closes."""
    return relative_speed / (gap + BUFFER_M)


def urgency(side: Tensor, relative_speed: Tensor, gap: Tensor) -> Tensor:
    """Above 0 while a gap closes. `side` is 1 for a vehicle ahead and -1 for one behind."""
    return (-URGENCY_S * side * opening_rate(relative_speed, gap)).clamp(*URGENCIES)


def level(variance: Tensor) -> Tensor:
    """The logarithm of a `variance`."""
    return variance.clamp(*VARIANCES).log() / E_FOLDS


def squash(values: Tensor) -> Tensor:
    """Linear near 0 and logarithmic beyond, so that an outlier cannot swamp a network."""
    return values.sign() * values.abs().add_(1.0).log_()
