"""Inputs that several networks read, each about 1 in size. Trained weights depend on these figures."""

import math

import torch
from torch import Tensor

from predictors.compiling import kernel

PACE_MPS, MIDDLE_PACE = 12.0, 1.4
CRAWL_MPS = 3.0
STANDING_GAP_M, HEADWAY_S = 4.0, 1.5
BUFFER_M = 2.0
CAR_M = 5.0
URGENCY_S, URGENCIES = 3.0, (-3.0, 4.0)
VARIANCES, E_FOLDS = (1e-3, 400.0), 3.0


def pace(speed: Tensor, middle: float = MIDDLE_PACE) -> Tensor:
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


@kernel()
def nearness_of_one(gap: float, speed: float) -> float:
    return math.exp(gap / -(STANDING_GAP_M + HEADWAY_S * abs(speed)))


@kernel()
def urgency_of_one(side: float, relative_speed: float, gap: float) -> float:
    least, most = URGENCIES
    return min(max(-URGENCY_S * side * relative_speed / (gap + BUFFER_M), least), most)


def level(variance: Tensor) -> Tensor:
    return variance.clamp(*VARIANCES).log() / E_FOLDS
