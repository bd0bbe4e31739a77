"""How many episodes fit in memory at once."""

import psutil

from predictors.timing import DT
from scenarios.scene import PHYSICS_DT, WARMUP_S, Scene

VEHICLE_STEP_BYTES, LOGGED_STEP_BYTES, SLOT_DECISION_BYTES = 20, 32, 500
"""Of the trace, of a replay's log, and of the log of forecasts."""
SLOT_BYTES = 200_000
"""What the hungriest shipped network needs for one track while it forecasts."""
BATCH_BYTES = 2**30
"""Past this a larger batch is no faster."""


def episode_bytes(scene: Scene, slots: int) -> int:
    seconds, logged = scene.duration_s + WARMUP_S, 0 if scene.log is None else LOGGED_STEP_BYTES
    world = len(scene.vehicles) * seconds / PHYSICS_DT * (VEHICLE_STEP_BYTES + logged)
    return round(world + slots * (seconds / DT * SLOT_DECISION_BYTES + SLOT_BYTES))


def fitting_batch(scene: Scene, slots: int) -> int:
    """For a study, which leaves room for other workers."""
    return max(min(BATCH_BYTES, psutil.virtual_memory().available // 4) // episode_bytes(scene, slots), 1)


def require_room(count: int, scene: Scene, slots: int) -> None:
    each, total = episode_bytes(scene, slots), psutil.virtual_memory().total
    if count * each > total:
        raise ValueError(
            f"{count:,} environments need about {count * each / 2**30:,.0f} GB, and this machine has "
            f"{total / 2**30:,.0f} GB. The limit here is {total // each:,}."
        )
