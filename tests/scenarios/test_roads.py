"""The road is found in the traffic, wherever and however it lies."""

import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support import synthetic_traffic

import evaluation
from scenarios import load
from scenarios.recordings.mining import following_table

TRAFFIC = synthetic_traffic(seconds=24.0)


def laid(table, degrees=0.0, radius=None, offset=(0.0, 0.0)):
    x, y, angle = table["x"].to_numpy(), table["y"].to_numpy(), np.radians(degrees)
    if radius:
        x, y = (radius - y) * np.sin(x / radius), radius - (radius - y) * np.cos(x / radius)
    turned = (x + 1j * y) * np.exp(1j * angle) + complex(*offset)
    return table.with_columns(x=turned.real, y=turned.imag)


def loaded(folder, *tables):
    parts = [each.with_columns(pl.col("id") + 100 * turn) for turn, each in enumerate(tables)]
    pl.concat(parts).write_parquet(folder / "data.parquet")
    return load(folder / "data.parquet")


def lanes(recording):
    return [lane.centre - recording.road.lanes[0].centre for lane in recording.road.lanes]


def lane_changes(recording):
    return following_table(recording)["changes"].sum()


@pytest.mark.parametrize(
    "how",
    [(2.0,), (90.0,), (180.0,), (-131.0, None, (5e5, 5.4e6)), (0.0, 1500.0), (200.0, -800.0, (5e5, 5.4e6))],
)
def test_a_turned_or_bent_road_gives_the_straight_ones_tracks(tmp_path, how):
    dataset, expected = loaded(tmp_path, laid(TRAFFIC, *how)), TRAFFIC.select("x", "y").to_numpy()
    (recording,) = dataset.recordings
    error = (recording.positions - recording.positions.mean(0)) - (expected - expected.mean(0))
    assert np.abs(error[:, 1]).max() < 0.3 and np.abs(error[:, 0]).max() < 2.0
    np.testing.assert_allclose(lanes(recording), [0.0, -3.7, -7.4], atol=0.15)
    assert (lane_changes(recording), dataset.dropped) == (1, {})
    assert all(lane.through for lane in recording.road.lanes)


def test_a_long_winding_road_is_followed_through_tracks_that_each_cover_a_part(tmp_path):
    table = pl.concat(
        TRAFFIC.with_columns(pl.col("id") + 20 * part, pl.col("x") + 300.0 * part) for part in range(8)
    )
    along = np.arange(3000.0)
    heading = 1.2 * np.sin(along / 700.0)
    centre, x = np.cumsum(np.exp(1j * heading)), table["x"].to_numpy()
    points = np.interp(x, along, centre) + 1j * table["y"].to_numpy() * np.exp(
        1j * np.interp(x, along, heading)
    )
    (recording,) = loaded(tmp_path, table.with_columns(x=points.real, y=points.imag)).recordings
    np.testing.assert_allclose(lanes(recording), [0.0, -3.7, -7.4], atol=0.15)
    assert (lane_changes(recording), len(recording.positions)) == (8, len(table))


def test_one_vehicles_lane_change_is_not_taken_for_a_bend(tmp_path):
    for table in (TRAFFIC.filter(id=5), laid(TRAFFIC.filter(pl.col("id").is_in([2, 5, 6])), 30.0)):
        assert lane_changes(loaded(tmp_path, table).recordings[0]) == 1


@pytest.mark.parametrize("degrees", [0.0, 40.0])
def test_each_direction_is_a_recording_however_light_its_traffic(tmp_path, degrees):
    oncoming = laid(TRAFFIC.filter(pl.col("id") < 3), 180.0, offset=(450.0, 2.0))
    standing = TRAFFIC.filter(id=3).with_columns(x=500.0)
    dataset = loaded(tmp_path, *(laid(each, degrees) for each in (TRAFFIC, oncoming, standing)))
    assert [(len(each.ids), len(each.road.lanes)) for each in dataset.recordings] == [(13, 3), (2, 2)]
    assert all(each.track(0)[-1, 0] - each.track(0)[0, 0] > 350.0 for each in dataset.recordings)


def test_a_ramp_counts_from_where_it_joins_the_road(tmp_path):
    joining = TRAFFIC.filter(pl.col("id") % 3 == 0).with_columns(
        y=pl.col("y")
        - 3.7 * ((330.0 - pl.col("x")) / 60.0).clip(0.0, 1.0)
        - 0.002 * (200.0 - pl.col("x")).clip(0.0) ** 2
    )
    dataset = loaded(
        tmp_path, *(laid(each, 25.0) for each in (TRAFFIC, joining.with_columns(pl.col("t") + 30)))
    )
    (recording,) = dataset.recordings
    assert [lane.through for lane in recording.road.lanes] == [True, True, True, False]
    assert list(dataset.dropped) == ["off the carriageway, as on a ramp"]


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ((TRAFFIC, laid(TRAFFIC, 90.0, offset=(200.0, -200.0))), "traffic crosses it"),
        ((laid(TRAFFIC.with_columns(pl.col("x") / 3), 0.0, 18.0),), "tight curves"),
    ],
)
def test_a_junction_or_roundabout_is_named_and_left_out(tmp_path, tables, reason):
    with pytest.raises(ValueError, match=f"junction or roundabout and no highway, as .*{reason}"):
        loaded(tmp_path, *tables)


@pytest.mark.parametrize("how", [(2.0,), (237.0, None, (5e5, 4e6)), (0.0, 800.0), (75.0, -800.0)])
def test_the_real_excerpt_gives_the_same_lanes_and_scores_turned_or_bent(tmp_path, real_data, how):
    straight = load(real_data / "us101_scenes.csv")
    (original,) = straight.recordings
    assert not straight.notes
    age = np.arange(len(original.positions)) - np.repeat(
        original.offsets - original.first_frame, original.counts
    )
    table = pl.DataFrame(original.positions, ["x", "y"]).with_columns(
        id=np.repeat(original.ids, original.counts), t=age / 10
    )
    moved = loaded(tmp_path, laid(table, *how))
    (recording,) = moved.recordings
    np.testing.assert_allclose(lanes(recording), lanes(original), atol=0.15)
    assert [lane.through for lane in recording.road.lanes] == [True] * 5 + [False]
    assert lane_changes(recording) == pytest.approx(lane_changes(original), rel=0.1)
    errors = [
        evaluation.score("constant-velocity", data=each, samples=300)
        .rows.filter(metric="rmse", horizon_s=5)["value"]
        .item()
        for each in (moved, straight)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


@pytest.mark.parametrize(
    ("output", "options"),
    [
        ("cars.xml", ()),
        ("cars.csv", ()),
        ("cars.csv", ("--output.column-header", "plain", "--lanechange.duration", "3")),
    ],
)
def test_sumos_own_output_gives_box_centres_in_its_lanes(tmp_path, output, options):
    pytest.importorskip("sumo")
    simulate = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sumo_traffic.py"))["simulate"]
    (tmp_path / "truth").mkdir()
    simulate(tmp_path / "truth", "cars.csv", *(options[2:]))
    truth = pl.read_csv(tmp_path / "truth" / "cars.csv", separator=";").drop_nulls("vehicle_id")
    (tmp_path / "data").mkdir()
    simulate(tmp_path / "data", output, *options)
    dataset = load(tmp_path / "data")
    (recording,) = dataset.recordings
    assert (dataset.format, dataset.dropped, len(recording.ids)) == (
        "sumo",
        {},
        truth["vehicle_id"].n_unique(),
    )
    np.testing.assert_allclose(lanes(recording), [0.0, -3.2, -6.4], atol=0.1)
    assert dataset.summary()["mean_speed_mps"] == pytest.approx(truth["vehicle_speed"].mean(), rel=0.01)
    switched = truth.select(
        (pl.col("vehicle_lane") != pl.col("vehicle_lane").shift()).over("vehicle_id").sum()
    ).item()
    assert 0.7 * switched <= lane_changes(recording) <= switched
    # SUMO sets each vehicle down with its rear at the start of the road.
    rears = recording.positions[recording.offsets, 0] - recording.sizes[:, 0] / 2
    assert np.ptp(rears) < 0.5 and set(recording.sizes[:, 0]) == {4.6, 14.0}


def test_sumos_xml_cut_short_is_read_and_entities_are_refused(tmp_path):
    steps = [
        f'<timestep time="{t}"><vehicle id="a" x="{20 * t}" y="0" angle="90"/></timestep>' for t in range(9)
    ]
    (tmp_path / "cut.xml").write_text("<fcd-export>" + "".join(steps)[:-30], "utf-8-sig")
    dataset = load(tmp_path / "cut.xml")
    assert "cut short" in dataset.notes[0] and dataset.recordings[0].positions[0].tolist() == pytest.approx(
        [-2.5, 0.0]
    )
    (tmp_path / "bomb.xml").write_text('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export/>')
    with pytest.raises(ValueError, match="entities"):
        load(tmp_path / "bomb.xml")


def test_inspect_draws_the_tracks_and_lanes(tmp_path):
    from PIL import Image

    TRAFFIC.write_csv(tmp_path / "$\\frac{$.csv")
    evaluation.inspect(tmp_path / "$\\frac{$.csv", plot=tmp_path / "road.png")
    red, _, blue, _ = np.asarray(Image.open(tmp_path / "road.png")).astype(int).T
    assert 0.005 < (blue > red + 40).mean() < 0.3
