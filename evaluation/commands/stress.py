"""`simenv stress`."""

from evaluation.commands.keywords import takes_fields_of
from evaluation.reporting import publish
from evaluation.results.result import Result
from evaluation.studies.stress import plan
from evaluation.studies.stress.description import Stress
from evaluation.studies.stress.summary import stress_result


@takes_fields_of(Stress)
def stress(study: Stress) -> Result:
    """Search "noise", "scenes" or both.

    Noise: the scale, among `scales`, at which the collision rate passes `limit`, for the sensor and for
    each of its faults alone. Scenes: `rounds` of `episodes` at `noise_scale`, each aimed by the ones before.
    """
    with study.running() as workers:
        plan.run(workers)
        return publish(workers.folder, stress_result(workers.folder))
