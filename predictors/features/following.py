"""What a linear law of car following reads: a vehicle's own history, and the vehicles ahead of it."""

import torch
from jaxtyping import Float
from torch import Tensor

from predictors.constants import constant
from predictors.features.surroundings import leaders, take
from predictors.filters.tracks import Tracks

LAGS = 6
MAX_GAP_M = 100.0
MAX_DIFFERENCE_MPS = 12.0
GAP_M = 20.0
VELOCITY_WEIGHTS = (0.1, 1.0)


def feature_count(history: int, ahead: int) -> int:
    """How many features there are for a `history` of this length, and so many vehicles `ahead`."""
    return 2 * (history - 1) + 3 + ahead * (LAGS + 2)


def following_features(tracks: Tracks, slots: int | None, ahead: int) -> Float[Tensor, "scene focus feature"]:
    """Own velocities against the present one; per leader its presence, gap and speeds against that too."""
    (position, velocity), everyone = tracks.now(slots), tracks.position[:, :, -1]
    index, exists = leaders(everyone, tracks.present, slots, ahead)
    history = tracks.valid.shape[-1]
    lags = [round(lag * (history - 1) / (LAGS - 1)) for lag in range(LAGS)]
    speeds = take(tracks.velocity[:, :, lags, 0], index) - velocity[:, :, None, :1]
    gap = take(everyone[..., :1] - tracks.sizes[..., :1] / 2, index) - position[:, :, None, :1]
    own = (tracks.velocity[:, :slots, :-1] - velocity[:, :, None]).clamp(
        -MAX_DIFFERENCE_MPS, MAX_DIFFERENCE_MPS
    )
    per_leader = [
        torch.ones_like(gap),
        gap.clamp(max=MAX_GAP_M) / GAP_M,
        speeds.clamp(-MAX_DIFFERENCE_MPS, MAX_DIFFERENCE_MPS),
    ]
    parts = [
        own.flatten(2),
        velocity * constant(VELOCITY_WEIGHTS, velocity),
        torch.ones_like(position[..., :1]),
    ]
    return torch.cat([*parts, (torch.cat(per_leader, -1) * exists[..., None]).flatten(2)], -1)
