from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from highway_env.utils import are_polygons_intersecting
from highway_env.vehicle.kinematics import Vehicle
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simenv
from scenarios import make_family
from scenarios.scene import HUMAN
from simenv.world.fast import FastWorld
from simenv.world.geometry import overlap
from simenv.world.reference import ReferenceWorld


def traces(scenes, steps):
    """[engine, scene, step, vehicle, 4], with the ego following traffic."""
    found = []
    for world in (FastWorld(len(scenes)), ReferenceWorld(len(scenes))):
        slots = np.arange(len(scenes))
        world.load(slots, scenes, slots)
        world.cars["model"][:, 0], world.excused[:] = HUMAN, True
        world.advance(slots, steps - 30)
        found.append(world.trace[:, : steps + 1])
    return np.array(found)


def test_without_lane_changes_fast_follows_highway_env_within_a_decimetre_over_ten_seconds():
    scenes = [
        make_family("highway", {"drivers": "plain", "vehicles": 30}).scene(0, episode) for episode in range(3)
    ]
    for scene in scenes:
        scene.vehicles["changes_lanes"] = False
        scene.vehicles["y"] += 0.8
    fast, reference = traces(scenes, 100)
    assert np.abs(fast - reference)[..., :2].max() < 0.1
    assert np.ptp(fast[..., 3], axis=1).max() > 2.0


def test_with_lane_changes_the_statistics_agree_over_a_hundred_seeds():
    family = make_family("highway", {"drivers": "plain", "vehicles": 9, "lanes": 3})
    found = traces([family.scene(seed, 0) for seed in range(100)], 70)
    lanes, x = np.round(found[..., 1] / -4.0), found[:, :, -1, :, 0]
    apart = np.where(
        (lanes[:, :, -1, None] == lanes[:, :, -1, :, None]) & (x[:, :, None] > x[..., None]),
        x[:, :, None] - x[..., None],
        np.inf,
    ).min(-1)
    gaps, changes = np.ma.masked_invalid(apart).mean(-1), (np.diff(lanes, axis=2) != 0).sum((2, 3))
    assert changes.sum(1).min() > 100
    for fast, reference in (found[..., 3].mean((2, 3)), gaps, changes):
        assert abs(fast.mean() - reference.mean()) < stats.sem(reference)


@pytest.mark.parametrize("name", ["merge", "cut-in", "cut-out", "hard-brake", "stop-and-go"])
@pytest.mark.parametrize("drivers", ["human", "plain"])
def test_every_hazard_runs_alike_on_both_engines(name, drivers):
    fast, reference = traces([make_family(name, {"drivers": drivers, "vehicles": 9}).scene(0, 1)], 80)
    assert np.abs(fast - reference)[..., :2].max() < 0.1


def test_the_oracles_future_is_what_then_happens_and_leaves_the_world_alone():
    world, slots = FastWorld(1), np.arange(1)
    world.load(slots, [make_family("hard-brake").scene(0, 0)], [7])
    future = world.future(0, 50, 2)
    world.cars["model"][:, 0] = HUMAN
    world.advance(slots, 50)
    np.testing.assert_array_equal(future, world.trace[0, 30:81:2, :, :2])


def test_drivers_react_late_but_in_time():
    scene = make_family("highway", {"vehicles": 3, "lanes": 1}).scene(0, 0)
    cars = scene.vehicles
    cars["x"], cars["speed"], cars["desired_speed"], cars["noise_std"], cars["wave_mps"] = (
        [-500, 0, 26.5],
        20.0,
        [20, 30, 20],
        0,
        0,
    )
    cars["length"], cars["min_gap"], cars["headway_s"], cars["reaction_s"], cars["y"] = 4.5, 2.0, 1.0, 0.8, 0
    cars["brake_at"][2], cars["brake_until"][2], cars["brake_rate"][2] = 0.0, 20.0, 2.0
    world = FastWorld(1)
    world.load(np.arange(1), [replace(scene, vehicles=cars)], [0])
    world.advance(np.arange(1), 150)
    follower = world.trace[0, 30:181, 1]
    assert follower[8, 3] == pytest.approx(20.0, abs=0.01)
    assert follower[-1, 3] < 0.5
    assert not world.cars["crashed"].any()


POSE = st.tuples(st.floats(-7, 7), st.floats(-4, 4), st.floats(-3, 3))


@given(POSE, POSE)
def test_box_overlap_agrees_with_highway_env(a, b):
    polygons = [Vehicle(None, pose[:2], pose[2]).polygon() for pose in (a, b)]
    expected = are_polygons_intersecting(*polygons, np.zeros(2), np.zeros(2))[0]
    smaller, larger = (
        overlap((*a, 0.0), (5.0 + more, 2.0 + more), (*b, 0.0), (5.0, 2.0)) for more in (-1e-6, 1e-6)
    )
    assert smaller <= expected <= larger


def drive(table_file, traffic, policy):
    env = gymnasium.make(
        "simenv/Replay-v0", data=table_file, traffic=traffic, predictor="blind", duration_s=8
    )
    planner, outcomes = policy(env), []
    for episode in range(12):
        observation, info = env.reset(seed=0, options={"episode": episode})
        while "risk" not in info:
            observation, *_, info = env.step(planner(observation))
        outcomes.append(info["risk"])
    return {name: np.array([each[name] for each in outcomes]) for name in outcomes[0]}


def test_the_human_planner_retraces_the_recording(table_file):
    found = drive(table_file, "replay", lambda env: simenv.make_planner("human", env))
    np.testing.assert_allclose(found["progress"], 1.0, atol=0.005)
    assert not found["collision"].any()


def test_reactive_traffic_yields_to_an_ego_that_stops_and_replayed_traffic_does_not(table_file):
    replayed, reactive = (
        drive(table_file, traffic, lambda _: lambda _: np.array([-0.3, 0.0]))
        for traffic in ("replay", "reactive")
    )
    assert replayed["collision"].sum() >= 7
    assert not reactive["collision"].any()
