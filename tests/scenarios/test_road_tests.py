import json
import runpy
from dataclasses import dataclass
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import simenv
from scenarios import Family, Road, Script, Traffic, Trigger, make_family
from scenarios.registry import ROAD_TESTS
from scenarios.road_tests import fit
from scenarios.road_tests.copula import fitted

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "road_tests.py"))
HEADER = "Id,v_c,a_1,a_2,tau_s,tau_1,tau_2,weight\n"


@dataclass(frozen=True)
class Scripted(Family):
    script: Script = Script()

    def build(self, drawn, rng):
        traffic = Traffic(self, Road.straight(2, 20.0), rng, 1, 20.0)
        traffic.script(traffic.actor(0, 64.6, 15.0, length=4.6, y=0.0), self.script)
        return traffic.scene()


def drive(scenario, action=(0, 0), seed=0, **options):
    """The log's states, [step, vehicle, (x, y, heading, speed)]."""
    env, over = gymnasium.make("simenv/Highway-v0", scenario=scenario, predictor="blind", **options), False
    env.reset(seed=seed)
    while not over:
        over = any(env.step(np.float32(action))[2:4])
    return env.unwrapped.episode_log().states


@pytest.mark.parametrize("engine", ["fast", "highway-env"])
def test_an_actor_follows_any_speed_profile_and_lateral_path(engine):
    speed = [(0.3 * k, 15.0 + (-1) ** k) for k in range(1, 25)]
    states, t = (
        drive(Scripted(script=Script(speed, [(2, 1.0), (5, -0.5)], Trigger(1.0))), engine=engine),
        np.arange(101) / 10,
    )
    np.testing.assert_allclose(states[:, 1, 3], np.interp(t - 1, *np.transpose([(0, 15), *speed])), atol=1e-3)
    np.testing.assert_allclose(states[:, 1, 1], np.interp(t - 1, [0, 2, 5], [0, 1, -0.5]), atol=1e-3)


@pytest.mark.parametrize(
    ("trigger", "fires_s"),
    [
        (Trigger(gap_m=50.2), 2.0),
        (Trigger(time_gap_s=2.01), 4.0),
        (Trigger(ttc_s=5.04), 7.0),
        (Trigger(3.0, gap_m=50), 3.0),
    ],
)
def test_a_trigger_is_relative_to_the_ego(trigger, fires_s):
    """The gap is 60 m less 5 m for each second."""
    y = drive(Scripted(script=Script(lateral=[(1, 1)], trigger=trigger)))[:, 1, 1]
    assert np.flatnonzero(y > 0)[0] / 10 == pytest.approx(fires_s + 0.1)


def test_an_ego_that_hangs_back_puts_a_trigger_off():
    assert (
        drive(Scripted(script=Script(lateral=[(1, 1)], trigger=Trigger(gap_m=40))), (-0.2, 0))[:, 1, 1].max()
        == 0
    )


@pytest.mark.parametrize(
    ("knots", "message"),
    [([(2, 1), (1, 1)], "must rise"), ([(1, -1)], "0 or more"), ([1, 2], "pairs"), ([(1, np.nan)], "finite")],
)
def test_a_bad_script_is_named(knots, message):
    with pytest.raises(ValueError, match=message):
        Script(knots)


@pytest.mark.parametrize("name", ROAD_TESTS)
def test_drawn_parameters_give_the_same_scene_again(name):
    for episode in range(12):
        scene = make_family(name, {"lookalikes": 0}).scene(5, episode)
        again = make_family(name, scene.parameters | {"lookalikes": 0}).scene(5, episode)
        assert (again.scripts, again.vehicles.tobytes()) == (scene.scripts, scene.vehicles.tobytes())


def test_in_a_grid_test_the_ego_starts_as_prescribed_and_may_only_brake():
    cell = {"ego_kmh": 72, "braking_g": 0.05, "lookalikes": 0, "duration_s": 3}
    states = drive("r157-deceleration", (1, 1), **cell)
    assert states[0, 1, 0] - states[0, 0, 0] - 4.3 == pytest.approx(40, abs=1e-3)
    assert np.ptp(states[:, 0, 1:], axis=0).max() == 0
    assert drive("r157-deceleration", (-0.5, 0), **cell)[-1, 0, 3] == pytest.approx(20 - 12)
    lanes = gymnasium.make("simenv/NcapRear-v0").reset(seed=0)[0]["lanes"]
    assert (lanes[:, 1] > 0).sum() == 1


def test_in_the_lead_in_the_planner_settles_at_its_own_gap():
    def gap(caution):
        env = gymnasium.make("simenv/RearEnd-v0", predictor="imm", speed_mps=20, headway_s=1.3, lead_in_s=8)
        planner, observation = simenv.make_planner("idm", env, caution=caution), env.reset(seed=0)[0]
        for _ in range(40):
            observation = env.step(planner(observation))[0]
        return observation["estimate"][1, 0] - 4.6

    assert (gap(0.8), gap(1.6)) == pytest.approx((2 + 0.88 * 20, 2 + 1.76 * 20), abs=2.5)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("r157-cut-in", 15_930 + 14_040),
        ("r157-cut-out", 5_850),
        ("r157-deceleration", 1_121),
        ("ncap-rear", 150),
    ],
)
def test_a_grid_has_its_cells(name, count):
    assert len({tuple(cell.values()) for cell in make_family(name, {"cells": True}).chosen_cells()}) == count


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("r157-cut-in", {"ego_kmh": 40, "other_kmh": 60}, "must be the slower"),
        ("r157-cut-out", {"ego_kmh": 55, "cells": True}, "No cell of the grid lies within"),
        ("ncap-rear", {"ego_kmh": 50, "target_kmh": 70, "braking_mps2": 0}, "must be the slower"),
        ("r157-deceleration", {"gap_of": "me"}, "Choose from: careful"),
        ("rear-end", {"row": 2}, "there is none"),
    ],
)
def test_an_impossible_cell_is_named(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        make_family(name, parameters)


def test_rows_of_a_profile_file_are_replayed_by_their_weights(tmp_path):
    (tmp_path / "p.csv").write_text(HEADER + "1,4,-6,-2,0,2,3,3\n2,30,0,0,5,0,0,1\n3,0,0,0,5,0,0,9\n")
    family = make_family("rear-end", {"profiles": tmp_path / "p.csv"})
    assert np.mean([family.scene(0, i).vehicles["speed"][1] == 22 for i in range(400)]) == pytest.approx(
        0.75, abs=0.06
    )
    speed = drive("rear-end", (-1, 0), profiles=tmp_path / "p.csv", row=1, lead_in_s=1, lookalikes=0)[:, 1, 3]
    assert speed[[10, 40, 60, 90]] == pytest.approx([22, 16, 4, 4], abs=1e-3)
    (tmp_path / "p.csv").write_text(HEADER + "1,5,-6,-2,0,2,3,3\n")
    assert repr(make_family("rear-end", {"profiles": tmp_path / "p.csv"})) != repr(family)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "has no rows"),
        ("a,b\n1,2\n", "with the columns Id, v_c"),
        (HEADER + "1,4,-6,-2,0,2,3,1\n2,4,hard,-2,0,2,3,1\n", r"row 2 of .*a_1 is 'hard'"),
        (HEADER + "7,4,-6,-2,0,2,3,-1\n", "Id 7 has -1 as weight"),
        (HEADER + "7,4,6,0,0,2,3,1\n", "has -8 as the starting speed"),
        (HEADER + "7,4,0,0,0,2,3,1\n", "No row of the profiles starts within speed_mps"),
    ],
)
def test_a_malformed_profile_file_is_named(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        make_family("rear-end", {"profiles": tmp_path / "p.csv"})


def test_the_real_rows_start_at_their_known_speeds(real_data):
    file = real_data / "events" / "quadris_incidents.csv"
    speeds = [
        make_family("rear-end", {"profiles": file, "row": row}).scene(0, 0).vehicles["speed"][1]
        for row in (2, 20)
    ]
    assert speeds == pytest.approx([20.131, 30.167], abs=1e-3)


def test_the_shipped_figures_are_what_the_data_give(real_data):
    assert json.loads(json.dumps(fit.fit(real_data / "events"))) == fitted()


def test_generated_events_lie_within_the_sampling_error_of_the_real_ones(real_data):
    for title, made, measured, weights in BENCHMARK["comparisons"](real_data / "events", 800):
        (low, high), found = (
            BENCHMARK["sampling_error"](measured, weights),
            np.quantile(made, BENCHMARK["LEVELS"]),
        )
        slack = 0.1 * measured.std()
        assert (low - slack <= found).all() and (found <= high + slack).all(), title
