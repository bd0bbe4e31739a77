"""Where the world's clock meets the predictors'."""

from predictors.timing import DT
from scenarios.scene import PHYSICS_DT

STRIDE = round(DT / PHYSICS_DT)
"""Physics steps per decision."""
