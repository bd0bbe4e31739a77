"""`simenv compare`: every predictor drives the same episodes. Other studies build on these names alone."""

from evaluation.studies.compare.calibrated import TOLERANCE, Calibrated, column
from evaluation.studies.compare.delays import least_time
from evaluation.studies.compare.description import REAL_ONLY, Compare
from evaluation.studies.compare.equal_caution import (
    FIRST_METHOD,
    METHOD,
    Calibration,
    Point,
    Search,
    Sizes,
    read_point,
)
from evaluation.studies.compare.planner_order import sentences as order_of_planners
from evaluation.studies.compare.ranking import flipped, percent, points, wrapped
from evaluation.studies.compare.screening import NO_APPROVAL

__all__ = [
    "FIRST_METHOD",
    "METHOD",
    "NO_APPROVAL",
    "REAL_ONLY",
    "TOLERANCE",
    "Calibrated",
    "Calibration",
    "Compare",
    "Point",
    "Search",
    "Sizes",
    "column",
    "flipped",
    "least_time",
    "order_of_planners",
    "percent",
    "points",
    "read_point",
    "wrapped",
]
