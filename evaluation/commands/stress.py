"""`simenv stress`."""

from evaluation.commands.keywords import takes_fields_of
from evaluation.reporting import publish
from evaluation.results.result import Result
from evaluation.studies.stress import plan
from evaluation.studies.stress.description import Stress
from evaluation.studies.stress.summary import stress_result


@takes_fields_of(Stress)
def stress(study: Stress) -> Result:
    """Search for what a predictor needs of its sensor, or for the noise and the scenes that make it crash."""
    with study.running() as workers:
        plan.run(workers)
        return publish(workers.folder, stress_result(workers.folder))
