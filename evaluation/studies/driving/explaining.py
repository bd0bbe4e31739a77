"""Why an episode crashed: what its forecast got wrong, beside the baseline's forecast of the same tracks."""

from collections.abc import Iterator

import numpy as np

from evaluation.studies.driving.rows import Row
from predictors.loading import BASELINE
from scenarios.scene import PHYSICS_DT
from simenv.loop.hindsight import forecast_again
from simenv.loop.simulation import Simulation
from simenv.perception.forecasting import Forecaster
from simenv.risk.collisions import first_collision
from simenv.risk.crashes import manoeuvre_before, misjudgement


def explanations(simulation: Simulation, slots: list[int]) -> Iterator[Row]:
    """The further columns of each of these crashes."""
    again = forecast_again(simulation, np.array(slots), Forecaster(BASELINE, "cpu")) if slots else []
    for slot, baseline in zip(slots, again, strict=True):
        log = simulation.log(slot)
        hit = first_collision(log)
        assert hit is not None
        move = manoeuvre_before(log, hit.step, hit.partner)
        row: Row = {"manoeuvre": move.kind, "manoeuvre_time_s": move.step * PHYSICS_DT}
        for prefix, seen in (("", log.forecasts), ("baseline_", baseline)):
            found = misjudgement(log, seen, hit, move)._asdict() if seen else {}
            row |= {prefix + name: value for name, value in found.items()}
        yield row
