"""A predictor's forecast in NumPy, checked value by value."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from predictors.kernels.compiling import kernel
from scenarios.state import X, Y
from simenv.spaces.observation import BOUND, VX, VY, XX, XY, YY

FLAWS = (
    "",
    "its forecast holds NaN, infinite or absurdly large values",
    "a covariance is not positive definite",
    "its mode probabilities are negative or do not sum to 1",
)
SOUND, NOT_FINITE, NOT_POSITIVE, NO_DISTRIBUTION = range(len(FLAWS))
SUM_TOLERANCE = 1e-2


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


class Raw(NamedTuple):
    """The first fields of a `Forecast`, which may be of some scenes alone."""

    means: Float[np.ndarray, "row slot mode step 2"]
    covariances: Float[np.ndarray, "row slot mode step 2 2"]
    probabilities: Float[np.ndarray, "row slot mode"]
    position: Float[np.ndarray, "row slot 2"]
    velocity: Float[np.ndarray, "row slot 2"]


def checked(
    raw: Raw, scenes: Int[np.ndarray, " row"], present: Bool[np.ndarray, "scene slot"], origin_x: np.ndarray
) -> Mixtures:
    """Row i of the raw forecast belongs to `scenes[i]`. A scene with a flaw is left at 0."""
    modes, steps = raw.means.shape[-3:-1]
    tails = ((modes, steps, 2), (modes, steps, 3), (modes,), (4,))
    means, covariances, probabilities, estimate = (
        np.zeros((*present.shape, *tail), np.float32) for tail in tails
    )
    found = Mixtures(means, covariances, probabilities, estimate, np.zeros(len(present), np.int64), None)
    _fill(raw, scenes, np.ascontiguousarray(present), origin_x, found)
    if np.count_nonzero(found.flaws):
        for part in (means, covariances, probabilities, estimate):
            part[found.flaws > 0] = 0.0
    return found


@kernel()
def _fill(raw: Raw, scenes: np.ndarray, present: np.ndarray, origin_x: np.ndarray, found: Mixtures) -> None:
    for row in range(len(scenes)):
        scene = scenes[row]
        for slot in range(raw.probabilities.shape[1]):
            own, total, negative, any_weight = raw.probabilities[row, slot], np.float32(0.0), False, False
            for mode in range(len(own)):
                total, negative, any_weight = (
                    total + own[mode],
                    negative or own[mode] < 0.0,
                    any_weight or own[mode] != 0.0,
                )
            if not (present[scene, slot] and any_weight):
                continue
            flaw = SOUND if abs(total - 1.0) < SUM_TOLERANCE and not negative else NO_DISTRIBUTION
            estimate = found.estimate[scene, slot]
            estimate[X], estimate[Y] = (
                raw.position[row, slot, X] - origin_x[scene],
                raw.position[row, slot, Y],
            )
            estimate[VX], estimate[VY] = raw.velocity[row, slot, X], raw.velocity[row, slot, Y]
            for entry in range(len(estimate)):
                flaw = flaw if abs(estimate[entry]) < BOUND else NOT_FINITE
            for mode in range(len(own)):
                found.probabilities[scene, slot, mode] = own[mode] / total
                path, spreads = raw.means[row, slot, mode], raw.covariances[row, slot, mode]
                means, covariances = found.means[scene, slot, mode], found.covariances[scene, slot, mode]
                for step in range(len(path)):
                    x, y = path[step, X] - origin_x[scene], path[step, Y]
                    xx, xy, yy = spreads[step, X, X], spreads[step, X, Y], spreads[step, Y, Y]
                    if not abs(x) + abs(y) + abs(xx) + abs(xy) + abs(yy) < BOUND:
                        flaw = NOT_FINITE
                    elif not (xx > 0.0 and xx * yy > xy * xy):
                        flaw = flaw or NOT_POSITIVE
                    means[step, X], means[step, Y] = x, y
                    covariances[step, XX], covariances[step, XY], covariances[step, YY] = xx, xy, yy
            found.flaws[scene] = flaw or found.flaws[scene]
