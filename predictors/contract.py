"""What a predictor sees and what it returns. Metres and seconds; x along the road, y to the left."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self, runtime_checkable

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from predictors.timing import DT, HORIZON, Timing


class Tensors:
    """The base of the dataclasses that hold tensors."""

    def map(self, change: Callable[[Tensor], Tensor]) -> Self:
        """A copy with `change` applied to every tensor."""
        changed = {
            name: value.map(change) if isinstance(value, Tensors) else change(value)
            for name, value in vars(self).items()
            if isinstance(value, Tensor | Tensors)
        }
        return replace(self, **changed)  # type: ignore[type-var]

    def tensors(self) -> list[Tensor]:
        """Every tensor, in the order that `map` visits them."""
        found = []
        for value in vars(self).values():
            if isinstance(value, Tensor):
                found.append(value)
            elif isinstance(value, Tensors):
                found += value.tensors()
        return found

    def to(self, device: torch.device | str) -> Self:
        """A copy with every tensor on `device`."""
        return self.map(lambda tensor: tensor.to(device))


@dataclass(frozen=True)
class Observation(Tensors):
    """Track histories, oldest point first. Slot 0 is the ego; a slot with no valid point is padding."""

    positions: Float[Tensor, "scene vehicle history 2"]
    """Measured box centres. They mean nothing where `valid` is false."""
    valid: Bool[Tensor, "scene vehicle history"]
    noise_std: Float[Tensor, "scene vehicle history 2"]
    """The standard deviation that the sensor reports, which need not be the true one."""
    sizes: Float[Tensor, "scene vehicle 2"]
    """Length and width."""
    track_ids: Int[Tensor, "scene vehicle"]
    lane_edges: Float[Tensor, "scene lane 2"]
    """The y of each lane's left and right edge, leftmost lane first. Padding lanes have no width."""
    lane_extents: Float[Tensor, "scene lane 2"]
    """The x at which each lane starts and ends."""
    dt: float = DT
    horizon: int = HORIZON
    """How many steps of `dt` to forecast."""
    focus: int | None = None
    """If set, only the first `focus` slots of the forecast are read, and a predictor may stop there."""
    truth: Float[Tensor, "scene vehicle now_and_step 2"] | None = None
    """True positions from now on, NaN where unknown. Only predictors marked `privileged` get them."""
    speeds: Float[Tensor, "scene vehicle history"] | None = None
    """Measured along the road, where `valid` is true. None unless the sensor measures speed."""
    speed_std: Float[Tensor, "scene vehicle history"] | None = None

    @property
    def present(self) -> Bool[Tensor, "scene vehicle"]:
        """Whether a slot holds a track."""
        return self.valid.any(-1)

    @property
    def times(self) -> Float[Tensor, " step"]:
        """Seconds from now to each forecast step."""
        return self.dt * torch.arange(1, self.horizon + 1, device=self.positions.device)

    @property
    def timing(self) -> Timing:
        """Its time step, and the lengths of its history and of the forecast that it asks for."""
        return Timing(self.dt, self.valid.shape[-1], self.horizon)

    def with_slots(self, slots: Tensor | slice) -> "Observation":
        """The same scenes and lanes, with these vehicles."""
        lanes = {"lane_edges": self.lane_edges, "lane_extents": self.lane_extents}
        picked = {
            name: value[:, slots]
            for name, value in vars(self).items()
            if isinstance(value, Tensor) and name not in lanes
        }
        return replace(self, **picked)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Forecast(Tensors):
    """A Gaussian mixture per vehicle. Step 0 lies one `dt` ahead."""

    means: Float[Tensor, "scene vehicle mode step 2"]
    covariances: Float[Tensor, "scene vehicle mode step 2 2"]
    probabilities: Float[Tensor, "scene vehicle mode"]
    """They sum to 1, or are all 0 for a vehicle that gets no forecast."""
    position: Float[Tensor, "scene vehicle 2"]
    """The estimate of where the vehicle is now."""
    velocity: Float[Tensor, "scene vehicle 2"]
    position_variance: Float[Tensor, "scene vehicle 2"] | None = None
    """Of the present position, per axis, from filters that have one."""

    @classmethod
    def single(
        cls,
        means: Tensor,
        variances: Tensor,
        position: Tensor,
        velocity: Tensor,
        position_variance: Tensor | None = None,
    ) -> "Forecast":
        """One mode with independent axes, from means and variances shaped [scene, vehicle, step, 2]."""
        covariances = torch.diag_embed(variances.expand_as(means))
        return cls(
            means[:, :, None],
            covariances[:, :, None],
            torch.ones_like(position[..., :1]),
            position,
            velocity,
            position_variance,
        )


@runtime_checkable
class Predictor(Protocol):
    """A stateful predictor may also have `reset(scenes)`, which gets a mask of the scenes that begin anew."""

    def predict(self, observation: Observation) -> Forecast: ...


class PointPredictor(Protocol):
    """It gives points alone, in NumPy or, if it is a module, in torch. points.py adds the rest."""

    predict_points: Callable[..., object]


PredictorSpec = str | os.PathLike[str] | Predictor | PointPredictor | Callable[[], Predictor | PointPredictor]
"""Whatever `make_predictor` takes."""
