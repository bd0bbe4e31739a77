"""The last steps of a forecast, which all our predictors share."""

from dataclasses import dataclass, replace

import torch

from predictors.contract import Forecast, Observation

MIDDLE_S = 2.0
"""The horizon at which `spread_tilt` leaves a covariance alone."""


@dataclass(frozen=True, kw_only=True)
class SharedSettings:
    """What the settings of all our predictors have in common."""

    young_tracks: bool = True
    """Whether young tracks get the forecast of young_tracks.py, in place of the model's own."""
    spread_tilt: float = 0.0
    """Covariances are scaled by the horizon to this power. Training fits it on validation data."""
    forwards_only: bool = False
    """Whether a path that would reverse stands still. Most of our models never reverse by themselves."""


def treats_young_tracks(predictor: object) -> bool:
    """Whether `predictor` gives young tracks the shared forecast. A wrapper does not speak for its inside."""
    settings = getattr(predictor, "settings", None)
    return isinstance(settings, SharedSettings) and settings.young_tracks


def adjusted(forecast: Forecast, observation: Observation, settings: SharedSettings) -> Forecast:
    """A model's `forecast` for `observation`, with the tilt and the direction that its `settings` ask for."""
    if settings.spread_tilt:
        factors = (observation.times / MIDDLE_S) ** settings.spread_tilt
        forecast = replace(forecast, covariances=forecast.covariances * factors[:, None, None])
    if settings.forwards_only:
        x, y = forecast.means.unbind(-1)
        now = forecast.position[:, :, None, :1].expand(*x.shape[:-1], 1)
        x = now + x.diff(prepend=now).clamp(min=0.0).cumsum(-1)
        forecast = replace(forecast, means=torch.stack([x, y], -1))
    return forecast
