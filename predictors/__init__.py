"""Trajectory predictors behind one contract: `predict(Observation) -> Forecast`."""

from predictors.conformance import check_predictor
from predictors.contract import Forecast, Observation, Predictor
from predictors.loading import make_predictor

__all__ = ["Forecast", "Observation", "Predictor", "check_predictor", "make_predictor"]
