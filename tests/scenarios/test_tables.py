"""Tables of tracks under other names, clocks, types and units give the same tracks, or say why not."""

import json
import shutil
from datetime import datetime

import numpy as np
import polars as pl
import pytest
from support import FOOT, as_ngsim, synthetic_traffic, write_highd

from scenarios import load

TRAFFIC = synthetic_traffic()
CENTRES = TRAFFIC.select("x", "y").to_numpy()
T, FRAME = pl.col("t"), (pl.col("t") * 10).round().cast(pl.Int64)
MOMENT = pl.lit(datetime(2024, 5, 1, 8)) + pl.duration(milliseconds=100 * FRAME)
SPEED = (pl.col("x").diff().over("id") * 10).fill_null(strategy="backward")


def loaded(folder, table, ending="csv", **options):
    getattr(table, {"xlsx": "write_excel"}.get(ending, f"write_{ending}"))(folder / f"data.{ending}")
    return load(folder / f"data.{ending}", **options)


def assert_the_same_traffic(dataset, atol=1e-3):
    (recording,) = dataset.recordings
    np.testing.assert_allclose(recording.positions, CENTRES, atol=atol)
    assert (recording.dt, len(recording.road.lanes)) == (0.1, 3)


TABLES = {
    "time for t": lambda: TRAFFIC.rename({"t": "time"}),
    "INTERACTION": lambda: TRAFFIC.select(
        "x", "y", track_id="id", frame_id=FRAME, timestamp_ms=100 * FRAME, agent_type=pl.lit("car")
    ),
    "frame and height too": lambda: TRAFFIC.with_columns(frame=FRAME, height=1.5),
    "units in the names": lambda: TRAFFIC.select(
        "id", **{"Time [ms]": T * 1000, "x (ft)": pl.col("x") / FOOT, "y (ft)": pl.col("y") / FOOT}
    ),
    "milliseconds, unsaid": lambda: TRAFFIC.with_columns(t=100 * FRAME + 1_700_000_000_000),
    "nanoseconds, unsaid": lambda: TRAFFIC.with_columns(t=100_000_000 * FRAME + 1_700_000_000 * 10**9),
    "dates": lambda: TRAFFIC.with_columns(t=MOMENT),
    "dates with a zone": lambda: TRAFFIC.with_columns(t=MOMENT.dt.replace_time_zone("UTC")),
    "dates, month first": lambda: TRAFFIC.with_columns(t=MOMENT.dt.to_string("%m/13/%Y %H:%M:%S%.3f")),
    "times of day": lambda: TRAFFIC.with_columns(t=MOMENT.dt.time()),
    "whole seconds beside frames": lambda: TRAFFIC.with_columns(t=(T + 1e-6).floor(), frame=FRAME),
    "frames and speeds": lambda: TRAFFIC.with_columns(frame=FRAME, speed=SPEED).drop("t"),
    "frames called t, and speeds": lambda: TRAFFIC.with_columns(t=FRAME, speed=SPEED),
    "categories": lambda: TRAFFIC.with_columns(pl.col("id").cast(pl.String).cast(pl.Categorical)),
    "NGSIM with categories": lambda: as_ngsim(TRAFFIC).with_columns(
        pl.col("Vehicle_ID").cast(pl.String).cast(pl.Categorical)
    ),
    "a column called track_id too": lambda: TRAFFIC.with_columns(track_id=7),
}


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("name", TABLES)
def test_the_usual_names_clocks_and_types_give_the_same_traffic(tmp_path, name, ending):
    assert_the_same_traffic(loaded(tmp_path, TABLES[name](), ending))


@pytest.mark.parametrize("name", ["time for t", "dates", "NGSIM with categories"])
def test_a_workbook_reads_like_a_text_file(tmp_path, name):
    assert_the_same_traffic(loaded(tmp_path, TABLES[name](), "xlsx"))


def test_a_refusal_lists_the_columns_and_the_option_that_settles_it(tmp_path):
    table = TRAFFIC.rename({"t": "Zeit", "id": "车辆"})
    with pytest.raises(
        ValueError,
        match=r"车辆, Zeit, x, y, length, width, and none for .* id or the time.*id=车辆,t=Zeit",
    ):
        loaded(tmp_path, table)
    with pytest.raises(ValueError, match="none called 'Uhr'"):
        loaded(tmp_path, table, columns="id=车辆,t=Uhr")
    assert_the_same_traffic(loaded(tmp_path, table, columns="id=车辆,t=Zeit"))


def test_without_a_header_columns_are_given_by_number(tmp_path):
    TRAFFIC.write_csv(tmp_path / "data.txt", include_header=False, separator=" ")
    assert_the_same_traffic(load(tmp_path / "data.txt", columns={"id": 1, "t": 2, "x": 3, "y": 4}))


def test_frames_alone_need_a_rate(tmp_path):
    assert "looks like frames" in loaded(tmp_path, TRAFFIC.with_columns(t=FRAME)).notes[0]
    assert_the_same_traffic(loaded(tmp_path, TRAFFIC.with_columns(t=FRAME), rate=10))
    with pytest.raises(ValueError, match="--rate"):
        loaded(tmp_path, TRAFFIC.with_columns(frame=FRAME).drop("t"))


def test_longitude_and_latitude_become_metres(tmp_path):
    # At 45° a degree is 111,131.8 m of latitude and 78,846.8 m of longitude.
    table = TRAFFIC.select("id", "t", lon=9.0 + pl.col("x") / 78_846.8, lat=45.0 + pl.col("y") / 111_131.8)
    positions = loaded(tmp_path, table).recordings[0].positions
    np.testing.assert_allclose(positions - positions[0], CENTRES - CENTRES[0], atol=0.01)


def test_pedestrians_are_counted_and_left_out(tmp_path):
    table = TRAFFIC.with_columns(agent_type=pl.when(pl.col("id") == 3).then(pl.lit("pedestrian/bicycle")))
    assert loaded(tmp_path, table).dropped == {"pedestrian or cyclist": 161}


def test_renumbered_frames_yield_to_global_time(tmp_path):
    rows = as_ngsim(TRAFFIC).filter((pl.col("Frame_ID") + pl.col("Vehicle_ID")) % 5 == 0)
    dataset = loaded(tmp_path, rows.with_columns(Frame_ID=pl.int_range(pl.len()).over("Vehicle_ID") + 1))
    assert dataset.recordings[0].dt == 0.5
    assert dataset.summary()["mean_speed_mps"] == pytest.approx(15.0, abs=0.15)
    assert "taken from Global_Time" in dataset.notes[0]


@pytest.mark.parametrize(
    ("table", "units"),
    [
        (as_ngsim(TRAFFIC).with_columns(pl.col("Local_X", "Local_Y") * FOOT).drop("Lane_ID"), "metres"),
        (TRAFFIC.with_columns(pl.col("x", "y") / FOOT), "feet"),
        (TRAFFIC.with_columns(pl.col("x", "y", "length", "width") / FOOT), "feet"),
    ],
)
def test_lanes_of_the_wrong_width_are_a_doubt_that_units_settles(tmp_path, table, units):
    with pytest.raises(ValueError, match="--units"):
        loaded(tmp_path, table)
    dataset = loaded(tmp_path, table, units=units)
    assert_the_same_traffic(dataset)
    np.testing.assert_allclose(dataset.recordings[0].sizes[0], [4.4, 1.8], atol=1e-3)


@pytest.mark.parametrize(
    ("table", "note"),
    [
        (TRAFFIC.with_columns(speed=SPEED * 1.5), "its positions and times give 14.9"),
        (TRAFFIC.with_columns(t=T / 4), "a mean speed of 59"),
        (TRAFFIC.with_columns(width=0.5), "vehicles 0.5 m wide"),
        (TRAFFIC.with_columns(pl.col("x") / 10), "of its vehicles inside another"),
        (TRAFFIC.with_columns(speed=SPEED * 3.6), None),
    ],
)
def test_what_no_highway_has_is_noted(tmp_path, table, note):
    notes = " ".join(loaded(tmp_path, table).notes)
    assert note in notes if note else not notes


@pytest.mark.parametrize("header", [True, False])
def test_reconstructed_ngsim_is_put_at_lane_centres_with_gradual_lane_changes(tmp_path, header):
    table = TRAFFIC.select(
        Vehicle_ID="id", Frame_ID=FRAME, Lane_ID=(-pl.col("y") / 3.7).ceil().cast(pl.Int64),
        Local_Y=pl.col("x") + pl.col("length") / 2, Mean_Speed=SPEED, Mean_Accel=0.0, Vehicle_Length="length",
        Vehicle_Class_ID=2, Follower=-1, Leader=-1,
    )  # fmt: skip
    table.write_csv(tmp_path / "data.txt", separator="\t", include_header=header)
    dataset = load(tmp_path / "data.txt")
    assert_the_same_traffic(dataset, atol=0.6)
    np.testing.assert_allclose(dataset.recordings[0].positions[:, 0], CENTRES[:, 0])
    assert "no lateral position" in dataset.notes[0]


def test_ad4che_gives_box_centres(tmp_path):
    path = write_highd(TRAFFIC, tmp_path, 2)
    centred = pl.read_csv(path).with_columns(
        x=pl.col("x") + pl.col("width") / 2, y=pl.col("y") + pl.col("height") / 2
    )
    centred.with_columns(orientation=0.0, yaw_rate=0.0).write_csv(path)
    dataset = load(tmp_path)
    np.testing.assert_allclose(dataset.recordings[0].positions, CENTRES - [0.0, 20.0], atol=1e-6)
    assert dataset.format == "ad4che"


def test_exid_takes_its_rate_from_the_recording_and_needs_no_other_meta(tmp_path):
    TRAFFIC.select(
        "width", "length", recordingId=1, trackId="id", frame=FRAME, xCenter="x", yCenter="y"
    ).write_csv(tmp_path / "01_tracks.csv")
    with pytest.raises(ValueError, match=r"lacks 01_recordingMeta\.csv\. "):
        load(tmp_path)
    (tmp_path / "01_recordingMeta.csv").write_text("recordingId,frameRate,speedLimit\n1,10,27.8\n")
    (tmp_path / "01_tracksMeta.csv").write_text("recordingId,trackId,width,length\n1,1,1.8,4.5\n")
    dataset = load(tmp_path / "01_tracks.csv")
    assert_the_same_traffic(dataset)
    assert (dataset.format, dataset.notes, dataset.recordings[0].road.speed_limit) == ("exid", (), 27.8)


def test_a_cache_of_the_first_release_brings_no_misread_back(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMENV_CACHE", str(tmp_path / "cache"))
    right = loaded(tmp_path, TRAFFIC)
    (entry,) = (tmp_path / "cache").iterdir()
    old = shutil.move(entry, entry.with_name("v1" + entry.name[2:])) / "index.json"
    old.write_text(
        json.dumps(json.loads(old.read_text()) | {"format_version": 1}).replace('"dt": 0.1', '"dt": 0.02')
    )
    assert load(tmp_path / "data.csv").summary() == right.summary()
