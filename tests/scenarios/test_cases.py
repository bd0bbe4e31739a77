"""Layouts that people hold, each read rightly however it was saved, or refused with the cause."""

import gzip
import re
import zipfile

import numpy as np
import polars as pl
import pytest
from support import FOOT

import evaluation
from scenarios import load

T, X, Y, ID = map(pl.col, ("t", "x", "y", "id"))
FRAME = (T * 10).round().cast(pl.Int64)
DEGREES = {"longitude": 10 + X / 85_394, "latitude": 40 + Y / 111_035}


def traffic(rate=10, seconds=8):
    """Nine vehicles in three lanes, at 28, 25 and 22 m/s from left to right."""
    t = np.arange(seconds * rate) / rate
    lanes = [(n, n % 3, 28 - 3 * (n % 3)) for n in range(9)]
    return pl.concat(
        pl.DataFrame({"id": n + 1, "t": t, "x": 15.0 * n + v * t, "y": -3.6 * lane, "lane": lane + 1, "v": v})
        for n, lane, v in lanes
    )


def packed(start_s):
    seconds = start_s + FRAME // 10
    return ((seconds // 3600 * 100 + seconds // 60 % 60) * 100 + seconds % 60) * 1000 + FRAME % 10 * 100


def citysim():
    corners = {
        f"boundingBox{number}{axis}ft": (centre + half) / FOOT
        for number, halves in enumerate([(2.4, 0.9), (2.4, -0.9), (-2.4, -0.9)], start=1)
        for axis, centre, half in zip("XY", (X, -Y), halves, strict=True)
    }
    return traffic(30).select(
        frameNum=(T * 30).round(), carId=ID, carCenterX=X * 17, carCenterY=-Y * 17, carCenterXft=X / FOOT,
        carCenterYft=-Y / FOOT, speed=pl.col("v") / 0.44704, **corners,
    )  # fmt: skip


PLAIN = traffic().select("id", "t", "x", "y")
FLOW = traffic().select("x", "y", time=T, edge_id=pl.lit("e"), relative_position=X, id=pl.format("f.{}", ID))
LAYOUTS = {
    "packed clock": (traffic().select(vehicle_id=ID, datetime=packed(7 * 3600 + 56), **DEGREES), {}),
    "packed clock at the hour": (PLAIN.with_columns(t=packed(8 * 3600 - 3) / 1000), {}),
    "CitySim": (citysim(), {}),
    "pixels beside metres": (PLAIN.with_columns(x=X * 17, y=Y * 17, x_m=X, y_m=Y), {}),
    "y to the right": (PLAIN.with_columns(y=-Y), {"columns": "y=-y"}),
    "lanes reversed": (traffic().select("id", "t", "x", lane=4 - pl.col("lane")), {"columns": "lane=-lane"}),
    "named degrees": (PLAIN.with_columns(**DEGREES, x=X * 17), {"columns": "lon=longitude,lat=latitude"}),
    "TGSIM": (traffic().select("id", time=T, xloc_kf=X, yloc_kf=-Y), {}),
    "SUMO's emissions": (FLOW.with_columns(angle=90), {}),
    "Flow without angles": (FLOW, {}),
    "a minus behind": (PLAIN.with_columns(y=pl.format("{}-", (1 - Y).round(2))), {}),
    "brackets": (PLAIN.with_columns(y=pl.format("({})", (1 - Y).round(2))), {}),
    "Argoverse 2": (
        traffic().select(
            track_id=ID, timestep=FRAME, position_x=X, position_y=Y, start_timestamp=3.15e17,
            end_timestamp=3.15e17 + 10.9e9, num_timestamps=110,
        ),
        {},
    ),
}  # fmt: skip
SAVINGS = {
    "plain": lambda table: table.write_csv().encode(),
    "semicolons in capitals": lambda table: table.write_csv(separator=";").upper().encode(),
    "UTF-16 with tabs": lambda table: table.write_csv(separator="\t").encode("utf-16"),
    "title and empty rows": lambda table: ("Tracks\n\n" + table.write_csv().replace("\n", "\n\n")).encode(),
}


def loaded(folder, table, saving="plain", **options):
    (folder / "data.csv").write_bytes(SAVINGS[saving](table))
    return load(folder / "data.csv", **options)


def assert_the_traffic(recording):
    ends = recording.offsets + recording.counts - 1
    first, seconds = recording.positions[recording.offsets], (recording.counts - 1) * recording.dt
    np.testing.assert_allclose(
        (recording.positions[ends] - first)[:, 0] / seconds, [28, 25, 22] * 3, rtol=2e-3
    )
    np.testing.assert_allclose(first[:, 1] - first[0, 1], [0, -3.6, -7.2] * 3, atol=0.15)
    np.testing.assert_allclose(seconds, 7.9, atol=0.07)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_true_traffic_however_it_was_saved(layout, saving, tmp_path):
    table, options = LAYOUTS[layout]
    dataset = loaded(tmp_path, table, saving, **options)
    (recording,) = dataset.recordings
    assert_the_traffic(recording)
    assert not dataset.dropped
    assert not [note for note in dataset.notes if "mirror" in note or "Check" in note]
    if dataset.format == "sumo":
        assert recording.positions[0, 0] == pytest.approx(-2.5)
    if dataset.format == "citysim":
        np.testing.assert_allclose(recording.sizes, [[4.8, 1.8]] * 9)


def test_milliseconds_that_look_like_a_packed_clock_stay_milliseconds(tmp_path):
    dataset = loaded(tmp_path, PLAIN.with_columns(t=70_010_000 + 100 * FRAME))
    assert_the_traffic(dataset.recordings[0])
    assert not dataset.fingerprint.endswith("-corrected")
    assert loaded(tmp_path, LAYOUTS["packed clock"][0]).fingerprint.endswith("-corrected")


def stacked(name, apart_m):
    return pl.concat(PLAIN.with_columns(ID + 100 * n, X + apart_m * n, **{name: pl.lit(n)}) for n in (0, 1))


@pytest.mark.parametrize("name", ["videoid", "recording", "Run"])
def test_a_column_of_videos_or_runs_parts_the_recordings(name, tmp_path):
    first, second = loaded(tmp_path, stacked(name, 14.0)).recordings
    assert_the_traffic(first)
    assert_the_traffic(second)


def test_stacked_recordings_and_useful_columns_are_named(tmp_path):
    table = stacked("drone_clip", 1.0).with_columns(bbox_length=16.0, colour=1)
    notes = " ".join(loaded(tmp_path, table).notes)
    assert "vehicles lie on each other" in notes
    assert "may serve: bboxlength as length, droneclip as recording." in notes
    dataset = loaded(tmp_path, table, columns="length=bboxlength,recording=droneclip")
    assert (len(dataset.recordings), dataset.recordings[0].sizes[0, 0], dataset.notes) == (2, 16.0, ())


def test_a_mirror_image_is_noticed_by_its_slow_lane_or_its_lane_numbers(tmp_path):
    assert "slow lane is on the left" in loaded(tmp_path, PLAIN.with_columns(y=-Y)).notes[0]
    even = traffic().select("id", "t", "y", "lane", x=15 * ID + 25 * T)
    assert "numbered from the right" in loaded(tmp_path, even.with_columns(y=-Y)).notes[0]
    assert not loaded(tmp_path, even).notes
    assert not loaded(tmp_path, traffic().with_columns(lane=3 - pl.col("lane"))).notes


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PLAIN, {"columns": "t=-t"}, "minus reverses"),
        (FLOW, {"rate": 25}, "times of its own, at 10 Hz"),
        (FLOW, {"units": "feet"}, "always in metres"),
        (PLAIN.rename({"x": "x_m", "y": "y_m"}), {"units": "feet"}, "names a unit that is not feet"),
        (LAYOUTS["packed clock"][0], {"units": "feet"}, "nothing in feet"),
    ],
)
def test_an_option_that_would_have_no_effect_is_an_error(table, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        loaded(tmp_path, table, **options)


def test_the_columns_that_a_refusal_proposes_read_the_file(tmp_path):
    table = traffic().select(a=pl.col("v"), b=X * 17, c=Y, d=T, e=ID, f=X)
    with pytest.raises(ValueError, match=r"9 vehicles in 3 lanes at 25\.0 m/s") as refusal:
        loaded(tmp_path, table)
    assert_the_traffic(
        loaded(tmp_path, table, columns=re.search(r"--columns (\S+)", str(refusal.value))[1]).recordings[0]
    )
    with pytest.raises(ValueError, match="no choice of columns that was tried"):
        loaded(tmp_path, table.drop("f"))


def test_the_column_and_value_that_cost_rows_are_named(tmp_path):
    table = PLAIN.with_columns(y=pl.when(FRAME == 79).then(pl.lit("7 m")).otherwise(Y), colour=pl.lit("red"))
    assert loaded(tmp_path, table).notes == (
        "In data.csv, the column y has no number in 9 of its cells, such as '7 m'.",
    )


def pair(scale=1.0, length=4.5):
    t = np.arange(400) / 10
    x = 25 * t + 5 * np.sin(t / 4)
    columns = {
        "x_follower": x,
        "v_follower": 25.0,
        "x_leader": x + 35,
        "v_leader": 25.0,
        "leader_length": length,
    }
    return pl.DataFrame({"t": t} | {name: value / scale for name, value in columns.items()})


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    ("scale", "length", "units"), [(1.0, 4.5, None), (1.0, 0.0, None), (FOOT, 4.5, "feet")]
)
def test_a_leader_and_its_follower_in_one_row_are_two_vehicles(scale, length, units, saving, tmp_path):
    dataset = loaded(tmp_path, pair(scale, length), saving, units=units)
    (recording,) = dataset.recordings
    assert not dataset.dropped
    np.testing.assert_allclose(recording.track(0) - recording.track(1), [[35.0, 0.0]] * 400)
    assert (len(recording.road.lanes), recording.sizes[0, 0]) == (1, pytest.approx(4.5))


def test_pairs_in_feet_are_not_taken_for_metres_and_a_folder_of_pairs_can_be_followed(tmp_path):
    with pytest.raises(ValueError, match="look like feet"):
        loaded(tmp_path, pair(FOOT, 0.0))
    pl.concat(pair().with_columns(case_id=n) for n in (1, 2)).write_csv(tmp_path / "data.csv")
    pair(length=12.0).write_csv(tmp_path / "lorry.csv")
    assert [each.name for each in load(tmp_path).recordings] == ["data-1", "data-2", "lorry"]
    result = evaluation.compare("imm", data=tmp_path, scenario="following", planner="idm", episodes=2)
    assert result.episodes["collision"].to_list() == [0, 0]


@pytest.mark.parametrize("turn", [1, -1])
def test_a_small_ring_is_unrolled(turn, tmp_path):
    t, radius = np.arange(100) / 5, 230 / (2 * np.pi)
    angles = [turn * (230 / 22 * n + 5 * t) / radius for n in range(22)]
    tracks = [
        pl.DataFrame({"id": n, "t": t, "x": radius * np.cos(a), "y": radius * np.sin(a)})
        for n, a in enumerate(angles)
    ]
    (recording,) = loaded(tmp_path, pl.concat(tracks)).recordings
    assert (len(recording.ids), len(recording.road.lanes), recording.mean_speed) == (22, 1, pytest.approx(5))
    np.testing.assert_allclose(np.diff(np.sort(recording.positions[recording.offsets, 0])), 230 / 22)


@pytest.mark.parametrize("seed", range(8))
def test_two_lanes_that_bend_towards_each_other_are_two_of_which_one_ends(seed, tmp_path):
    rng, x, tracks = np.random.default_rng(seed), np.arange(0, 120, 1.6), []
    width, middle, every = rng.uniform(2.6, 3.2), rng.uniform(0.3, 0.7), rng.integers(2, 4)
    for n in range(30):
        start = width * (middle - (n % every == 0))
        y = start / (1 + np.exp((x - rng.uniform(40, 50)) / 4)) + rng.normal(0, 0.2)
        tracks.append(pl.DataFrame({"id": n, "t": 2 * n + x / 8, "x": x, "y": y}))
    (recording,) = loaded(tmp_path, pl.concat(tracks)).recordings
    lanes = recording.road.lanes
    assert sorted(each.through for each in lanes) == [False, True]
    assert 30 < min(each.end for each in lanes) < 65


@pytest.mark.parametrize(
    ("root", "step"), [("emission-export", "timestep time"), ("full-export", "data timestep")]
)
def test_sumos_other_outputs_with_positions_are_read(root, step, tmp_path):
    steps = "".join(
        f'<{step}="{t}">'
        + "".join(f'<vehicle id="v{n}" x="{x}" y="{y}" angle="90"/>' for n, _, x, y in rows.rows())
        + f"</{step.split()[0]}>"
        for (t,), rows in PLAIN.group_by("t", maintain_order=True)
    )
    (tmp_path / "out.xml").write_text(f"<{root}>{steps}</{root}>")
    assert_the_traffic(load(tmp_path / "out.xml").recordings[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f'<vehicle id="{"a" * 6_000_000}"/>', "attribute over the limit of 4 MB"),
        ("<a>" * 100, "limit of 64"),
    ],
    ids=["long", "deep"],
)
def test_xml_beyond_a_limit_is_refused(content, message, tmp_path):
    (tmp_path / "out.xml.gz").write_bytes(gzip.compress(f"<fcd-export>{content}".encode()))
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "out.xml.gz")


def test_a_stray_cell_in_the_far_corner_of_a_workbook_is_named(tmp_path):
    PLAIN.write_excel(tmp_path / "whole.xlsx")
    stray = b'<row r="20000"><c r="ZZ20000"><v>1</v></c></row></sheetData>'
    with (
        zipfile.ZipFile(tmp_path / "whole.xlsx") as whole,
        zipfile.ZipFile(tmp_path / "a.xlsx", "w") as changed,
    ):
        for name in whole.namelist():
            changed.writestr(name, whole.read(name).replace(b"</sheetData>", stray))
    with pytest.raises(ValueError, match="the cell ZZ20000"):
        load(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("marks", "refused"),
    [
        ("<scenarioTags><urban/></scenarioTags>", True),
        ('<intersection id="9"/>', True),
        ('<scenarioTags><interstate/></scenarioTags><intersection id="9"/>', False),
    ],
)
def test_a_commonroad_scene_in_a_town_is_no_freeway(marks, refused, tmp_path):
    states = "".join(
        f"<state><position><point><x>{2 * n}</x><y>0</y></point></position>"
        f"<time><exact>{n}</exact></time></state>"
        for n in range(60)
    )
    car = f'<dynamicObstacle id="1"><type>car</type><trajectory>{states}</trajectory></dynamicObstacle>'
    (tmp_path / "a.xml").write_text(f'<commonRoad timeStepSize="0.1">{marks}{car}</commonRoad>')
    if refused:
        with pytest.raises(ValueError, match="a town's streets"):
            load(tmp_path / "a.xml")
    else:
        assert load(tmp_path / "a.xml").mean_speed == pytest.approx(20)
