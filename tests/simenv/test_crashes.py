import numpy as np
import pytest

from evaluation.studies.compare.description import Compare
from evaluation.studies.driving.drive import Drive
from evaluation.studies.driving.playing import play
from scenarios import Road
from simenv.loop.hindsight import forecast_again
from simenv.perception.forecasting import Forecaster
from simenv.risk import EpisodeLog
from simenv.risk.collisions import first_collision
from simenv.risk.crashes import manoeuvre_before, misjudgement
from simenv.risk.log import KEPT_STEPS, ForecastLog

T = np.arange(81) / 10
AHEAD_S = (np.array(KEPT_STEPS) + 1) / 5


def braking(t):
    """From 20 m/s, at 6 m/s² from 2 s on."""
    braked = np.clip(t - 2, 0, 20 / 6)
    return np.stack([30 + 20 * np.minimum(t, 2) + 20 * braked - 3 * braked**2, 0 * t], -1)


def cutting_in(t):
    return np.stack([30 + 15 * t, np.interp(t, [2, 5.7], [-3.7, 0])], -1)


def standing(t):
    return np.stack([100 + 0 * t, 0 * t], -1)


def crash_into(path, std=1.0, blind_until_s=0.0):
    """The ego holds 20 m/s. Until `blind_until_s` the forecast is the steady motion of the start."""
    states = np.zeros((len(T), 2, 4), np.float32)
    states[:, 0, 0], states[:, 0, 3], states[:, 1, :2] = 20 * T, 20, path(T)
    states[:, 1, 3] = (path(T + 1e-4) - path(T))[:, 0] / 1e-4
    log = EpisodeLog(states, np.tile(np.float32([5, 2]), (2, 1)), Road.straight(2, 25.0), 200.0)
    hit = first_collision(log)
    now = T[: hit.step : 2]
    steady = (path(now)[:, None] + (path(T[10]) - path(T[0])) * AHEAD_S[:, None])[..., 0]
    means = path(now[:, None] + AHEAD_S)
    blind = now < blind_until_s - 1e-6
    means[blind, :, 0], means[blind, :, 1] = steady[blind], path(T[0])[1]
    covariances = np.broadcast_to(np.float32([std**2, 0, std**2]), (len(now), 1, 1, len(AHEAD_S), 3))
    ones, estimated = np.ones((len(now), 1)), np.float32(path(now)[:, None])
    seen = ForecastLog(
        np.float32(means[:, None, None]),
        covariances,
        np.float32(ones[..., None]),
        estimated,
        estimated,
        ones,
        now,
    )
    move = manoeuvre_before(log, hit.step, hit.partner)
    return move, misjudgement(log, seen, hit, move), hit.step / 10


@pytest.mark.parametrize(
    ("path", "kind", "began_s"), [(braking, "braking", 2.0), (cutting_in, "lane change", 2.2)]
)
def test_lateness_is_the_time_for_which_the_forecast_was_blind(path, kind, began_s):
    move, found, crash_s = crash_into(path, blind_until_s=3.2)
    assert (move.kind, move.step / 10) == (kind, pytest.approx(began_s, abs=0.11))
    assert found.late_s == pytest.approx(3.2 - move.step / 10)
    assert crash_into(path, blind_until_s=99)[1].late_s == pytest.approx(crash_s - move.step / 10)
    assert crash_into(path)[1] == pytest.approx((0.0, 0.0, 0.0), abs=0.11)


def test_the_speed_error_and_the_region_are_those_of_the_next_second():
    _, found, crash_s = crash_into(braking, std=3.0, blind_until_s=99)
    assert crash_s == 4.9
    errors = 6 * (np.arange(2.0, 3.9, 0.2) - 2 + 0.5)
    assert found.speed_error == pytest.approx(errors.mean(), abs=1e-3)
    assert found.outside_share == pytest.approx((errors > 3.0 * np.sqrt(-2 * np.log(0.1))).mean())


def test_a_standing_vehicle_has_no_manoeuvre_to_be_late_for():
    move, found, _ = crash_into(standing)
    assert (move.kind, np.isnan(found.late_s), found.speed_error) == ("neither", True, 0.0)


def test_forecasting_again_sees_the_very_tracks_of_the_drive():
    study = Compare("imm", scenario="hard-brake", sensor="camera", caution=0, parameters={"vehicles": 8})
    drive = Drive(study.crossed[0])
    episodes = [drive.episode(study, each) for each in range(6)]
    simulation = drive.simulation(study, episodes[0], len(episodes))
    play(simulation, episodes)
    slots = np.array([1, 2, 4, 5])
    assert len(set(simulation.world.status["row"][slots])) > 1
    for slot, again in zip(slots, forecast_again(simulation, slots, Forecaster("imm", "cpu")), strict=True):
        first = simulation.log(slot).forecasts
        np.testing.assert_array_equal(again.vehicles, first.vehicles)
        np.testing.assert_allclose(again.means, first.means, atol=1e-3)
