import numpy as np
import polars as pl
import pytest
from support import synthetic_traffic

from scenarios import load, make_family
from scenarios.recordings.mining import find_events
from scenarios.recordings.splits import in_split
from scenarios.recordings.takeovers import Takeovers
from scenarios.registry import FAMILIES
from scenarios.scene import NEVER


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_is_seeded_and_starts_without_overlaps(name):
    family = FAMILIES[name]
    assert (
        family.scene(3, 1).vehicles.tobytes()
        == family.scene(3, 1).vehicles.tobytes()
        != family.scene(3, 2).vehicles.tobytes()
    )
    for episode in range(40):
        cars = np.sort(family.scene(0, episode).vehicles, order=["lane", "x"])
        gaps = np.diff(cars["x"]) - (cars["length"][1:] + cars["length"][:-1]) / 2
        assert len(cars) == family.vehicles
        assert gaps[np.diff(cars["lane"]) == 0].min(initial=1) > 0


def test_fixing_the_drawn_parameters_gives_the_same_scene():
    scene = make_family("cut-in").scene(5, 7)
    assert make_family("cut-in", scene.parameters).scene(5, 7).vehicles.tobytes() == scene.vehicles.tobytes()


def test_look_alikes_come_at_their_share():
    real = [(make_family("cut-in").scene(0, i).vehicles["swerve_at"] < NEVER).any() for i in range(400)]
    assert np.mean(real) == pytest.approx(0.75, abs=0.06)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"gap": 3}, "Did you mean 'gap_m'"),
        ({"gap_m": (5, 1)}, "low to high"),
        ({"speed_mps": 90}, "from 3 to 38"),
        ({"lanes": 1}, "2 or more"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        make_family("cut-in", parameters)


def test_splits_go_by_shares_of_the_largest_id():
    ids = np.arange(1, 234)
    assert [ids[in_split(ids, split)].max() for split in ("train", "val", "test")] == [163, 186, 233]


def test_mining_finds_the_lane_change_and_whom_it_cuts_off(table_file):
    (recording,) = load(table_file).recordings
    (changer,), (cut_off,) = find_events(recording, "lane-change"), find_events(recording, "cut-in")
    assert (recording.ids[changer[0]], recording.ids[cut_off[0]]) == (5, 4)
    assert changer[1] == pytest.approx(80, abs=2)
    assert find_events(recording, "hard-brake") == []


def test_mining_finds_hard_braking_and_the_low_ttc_after_it(tmp_path):
    t = np.arange(90) / 10
    braking = np.clip(t - 5.0, 0.0, 2.0)
    leader = 45.0 + 20.0 * t - 2.5 * braking**2 - 10.0 * np.maximum(t - 7.0, 0.0)
    pl.concat(
        pl.DataFrame({"id": i, "t": t, "x": x, "y": 0.0}) for i, x in enumerate((20.0 * t, leader))
    ).write_csv(tmp_path / "t.csv")
    (recording,) = load(tmp_path / "t.csv").recordings
    assert find_events(recording, "hard-brake") == [(0, pytest.approx(46, abs=2))]
    assert find_events(recording, "low-ttc") == [(0, pytest.approx(70, abs=2))]


def test_takeovers_visit_every_vehicle_before_any_repeats(table_file):
    source = Takeovers(load(table_file), duration_s=6)
    assert len({source.scene(0, episode).cluster for episode in range(12)}) == 12
    assert source.scene(0, 0).reference_m == pytest.approx(90, abs=6)


def test_a_recording_too_short_to_drive_in_says_so(tmp_path):
    synthetic_traffic(seconds=4).write_csv(tmp_path / "short.csv")
    with pytest.raises(ValueError, match=r"too short to drive in: its longest track lasts 4\.0 s"):
        Takeovers(load(tmp_path / "short.csv"))
