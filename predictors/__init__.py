"""Trajectory predictors behind one contract: `predict(Observation) -> Forecast`."""

from predictors.conformance import check_predictor
from predictors.contract import Forecast, Observation, Predictor
from predictors.controls import AddedDoubt, FalseBraking, Jitter, Lag, ScaledCovariance
from predictors.loading import make_predictor

__all__ = [
    "AddedDoubt",
    "FalseBraking",
    "Forecast",
    "Jitter",
    "Lag",
    "Observation",
    "Predictor",
    "ScaledCovariance",
    "check_predictor",
    "make_predictor",
]
