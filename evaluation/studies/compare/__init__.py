"""`simenv compare`: every predictor drives the same episodes. Other studies build on these names alone."""

from evaluation.studies.compare.calibrated import TOLERANCE, Calibrated, column
from evaluation.studies.compare.delays import measure_delay
from evaluation.studies.compare.description import Compare
from evaluation.studies.compare.equal_caution import (
    FIRST_METHOD,
    METHOD,
    Calibration,
    Point,
    Search,
    Sizes,
    read_point,
)
from evaluation.studies.compare.ranking import flipped, percent, points, wrapped
from evaluation.studies.compare.screening import NO_APPROVAL

__all__ = [
    "FIRST_METHOD",
    "METHOD",
    "NO_APPROVAL",
    "TOLERANCE",
    "Calibrated",
    "Calibration",
    "Compare",
    "Point",
    "Search",
    "Sizes",
    "column",
    "flipped",
    "measure_delay",
    "percent",
    "points",
    "read_point",
    "wrapped",
]
