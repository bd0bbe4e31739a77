"""Drives one episode, and keeps everything that its frames show."""

from dataclasses import replace

from evaluation.studies.driving.description import DrivingStudy
from evaluation.studies.driving.drive import Drive
from evaluation.studies.driving.playing import play
from scenarios.scene import PHYSICS_DT
from simenv.perception.forecasting import PredictorError
from simenv.rendering.view import ENDINGS, View, view_of
from simenv.risk import measure
from simenv.spaces.observation import Arrays
from simenv.world.timing import STRIDE


def record(study: DrivingStudy, drive: Drive, number: int) -> tuple[list[View], dict[str, float]]:
    """A view for every physics step, each with the latest forecast, and the episode's measures."""
    episode, decisions = drive.episode(study, number), []
    simulation = drive.simulation(study, episode, 1)

    def watch(observation: Arrays) -> None:
        plan = getattr(simulation.planner, "plan", None)
        decisions.append(view_of(simulation.perception, 0, episode.scene, observation, plan))

    if errors := play(simulation, [episode], watch):
        raise PredictorError(errors[0])
    log = simulation.log(0)
    views = [
        replace(decisions[min(step // STRIDE, len(decisions) - 1)], states=states, time_s=step * PHYSICS_DT)
        for step, states in enumerate(log.states)
    ]
    views[-1] = replace(views[-1], ending=ENDINGS.get(simulation.outcomes[0], ""))
    return views, measure(log)
