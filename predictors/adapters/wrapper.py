"""A predictor around another one."""

import copy
from collections.abc import Iterator
from typing import Self

from torch import Tensor, nn

from predictors.contract import Forecast, Observation, Predictor


class Wrapper(nn.Module):
    """It passes on what its inner predictor says of itself.

    Args:
        inner: The predictor that is wrapped.
        label: What tables call the two together.
    """

    stamp: str
    """What it adds to its inner predictor's fingerprint."""

    def __init__(self, inner: Predictor, label: str) -> None:
        super().__init__()
        self.inner, self.label = inner, label
        self.privileged = bool(getattr(inner, "privileged", False))
        if hasattr(inner, "sampling_error_m"):
            self.sampling_error_m = inner.sampling_error_m

    def predict(self, observation: Observation) -> Forecast:
        """The forecast for `observation`."""
        raise NotImplementedError

    def reset(self, scenes: Tensor) -> None:
        """Forget the scenes of this mask, which begin anew."""
        if hasattr(self.inner, "reset"):
            self.inner.reset(scenes)

    def around(self, inner: Predictor) -> Self:
        """A copy that wraps `inner` instead."""
        # Told that `inner` is the copy of what it wraps, `deepcopy` puts that in its place.
        return copy.deepcopy(self, {id(self.inner): inner})


def layers_of(predictor: Predictor) -> Iterator[Predictor]:
    """The predictor, and in turn each one inside it."""
    yield predictor
    if isinstance(predictor, Wrapper):
        yield from layers_of(predictor.inner)


def unwrapped(predictor: Predictor) -> Predictor:
    """The predictor inside any controls and front end."""
    return list(layers_of(predictor))[-1]
