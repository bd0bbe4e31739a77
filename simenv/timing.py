"""The loop's clock. These agree with the predictor contract, and are free of torch."""

from scenarios.scene import PHYSICS_DT, WARMUP_STEPS

STRIDE = 2
"""Physics steps per decision."""
DT = STRIDE * PHYSICS_DT
HISTORY = WARMUP_STEPS // STRIDE + 1
HORIZON = 25
