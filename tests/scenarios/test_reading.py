import gzip
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FOOT, as_ngsim, synthetic_traffic, write_highd

from scenarios import load
from scenarios.recordings import cache, limits

TRAFFIC = synthetic_traffic()
NGSIM = as_ngsim(TRAFFIC)
TEXT = NGSIM.write_csv()
CENTRES = TRAFFIC.select("x", "y").to_numpy()


def loaded(folder, content, name="data.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(folder / name, **options)


SAVED_AS = {
    "plain": lambda: TEXT,
    "byte-order mark": lambda: TEXT.encode("utf-8-sig"),
    "UTF-16": lambda: TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda: TEXT.encode("utf-16-be"),
    "code page and title": lambda: ("Données – US 101\r\n\r\n" + TEXT.replace("\n", "\r\n")).encode("cp1252"),
    "old Mac line ends": lambda: TEXT.replace("\n", "\r"),
    "decimal commas": lambda: TEXT.replace(",", ";").replace(".", ","),
    "tabs": lambda: TEXT.replace(",", "\t"),
    "thousands": lambda: NGSIM.with_columns(
        Local_Y=pl.Series([f"{y:,.4f}" for y in NGSIM["Local_Y"]])
    ).write_csv(),
    "lower case, other order": lambda: NGSIM.select(NGSIM.columns[::-1]).rename(str.lower).write_csv(),
    "index column": lambda: NGSIM.with_row_index("i").write_csv().removeprefix("i"),
    "empty rows": lambda: TEXT.replace("\n", "\n\n" + "," * 17 + "\n", 30),
    "shuffled": lambda: NGSIM.sample(fraction=1.0, shuffle=True, seed=0).write_csv(),
    "damaged time": lambda: NGSIM.with_columns(Global_Time=pl.lit("1.12E+12")).write_csv(),
    "original text": lambda: "".join("  " + "   ".join(map(str, row)) + "\n" for row in NGSIM.rows()),
    "gzip": lambda: gzip.compress(TEXT.encode()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_ngsim_gives_box_centres_in_metres_however_it_was_saved(tmp_path, form):
    dataset = loaded(tmp_path, SAVED_AS[form]())
    np.testing.assert_allclose(dataset.recordings[0].positions, CENTRES, atol=1e-3)
    assert (dataset.format, dataset.dropped, dataset.recordings[0].dt) == ("ngsim", {}, 0.1)


@pytest.mark.parametrize("direction", [1, 2])
def test_highd_keeps_left_and_right_on_both_carriageways(tmp_path, direction):
    source = synthetic_traffic(rate=25)
    (recording,) = load(write_highd(source, tmp_path, direction, rate=25)).recordings
    expected = source.select("x", "y").to_numpy()
    np.testing.assert_allclose(
        recording.positions - recording.positions[0], expected - expected[0], atol=1e-6
    )
    assert recording.dt == 0.04
    assert recording.sizes[0].tolist() == [4.4, 1.8]


def test_a_zip_and_a_folder_of_highd_read_alike(tmp_path):
    folder = write_highd(TRAFFIC, tmp_path / "highd", 2).parent
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, f"data/{file.name}")
        archive.writestr("README.txt", "About this data")
    zipped = load(tmp_path / "all.zip")
    np.testing.assert_array_equal(zipped.recordings[0].positions, load(folder).recordings[0].positions)
    assert "README.txt" in zipped.notes[0]


def test_highd_without_its_meta_files_names_them(tmp_path):
    tracks = write_highd(TRAFFIC, tmp_path, 2)
    (tmp_path / "01_tracksMeta.csv").unlink()
    with pytest.raises(ValueError, match=r"lacks 01_tracksMeta\.csv"):
        load(tracks)


def test_highd_files_of_different_recordings_are_not_paired(tmp_path):
    write_highd(TRAFFIC, tmp_path, 2)
    (tmp_path / "01_tracksMeta.csv").rename(tmp_path / "02_tracksMeta.csv")
    with pytest.raises(ValueError, match=r"lacks 01_tracksMeta\.csv"):
        load(tmp_path)


def test_a_parquet_table_with_named_vehicles_and_no_sizes(tmp_path):
    TRAFFIC.select(pl.format("car {}", pl.col("id") + 10).alias("id"), "t", "x", "y").write_parquet(
        tmp_path / "t.bin"
    )
    (recording,) = load(tmp_path / "t.bin").recordings
    np.testing.assert_array_equal(recording.positions, CENTRES)
    assert (recording.sizes == [4.5, 1.8]).all()


def test_the_portal_export_splits_into_sites_and_periods(tmp_path):
    parts = [("us-101", 0), ("us-101", 900_000), ("i-80", 0), ("peachtree", 0)]
    mixed = pl.concat(
        as_ngsim(TRAFFIC, 10**12 + start).with_columns(Location=pl.lit(site)) for site, start in parts
    )
    dataset = loaded(
        tmp_path, pl.concat([mixed, mixed.head(7)]).sample(fraction=1.0, shuffle=True, seed=0).write_csv()
    )
    assert [each.name for each in dataset.recordings] == ["i-80", "us-101-1", "us-101-2"]
    assert dataset.dropped == {"duplicate row": 7, "city street (peachtree)": len(TRAFFIC)}
    assert len(load(tmp_path / "data.csv", recordings=["i-80"]).recordings) == 1
    with pytest.raises(ValueError, match="Choose from: i-80, us-101-1, us-101-2"):
        load(tmp_path / "data.csv", recordings=["us-101"])


def test_periods_that_damaged_times_cannot_separate_are_refused(tmp_path):
    both = pl.concat([NGSIM, NGSIM.with_columns(pl.col("Local_Y") + 50)]).with_columns(
        Global_Time=pl.lit("1.12E+12")
    )
    with pytest.raises(ValueError, match="two places at one time"):
        loaded(tmp_path, both.write_csv())


def test_half_converted_units_are_a_doubt_that_an_option_settles(tmp_path):
    text = NGSIM.with_columns(pl.col("Local_X", "Local_Y") * FOOT).write_csv()
    with pytest.raises(ValueError, match="--units"):
        loaded(tmp_path, text)
    np.testing.assert_allclose(
        loaded(tmp_path, text, units="metres").recordings[0].positions, CENTRES, atol=1e-3
    )


def test_tracks_split_at_gaps_and_jumps_and_every_dropped_row_is_counted(tmp_path):
    own, t = pl.col("id") == 1, pl.col("t")
    table = TRAFFIC.filter(~(own & t.is_between(3.01, 3.99))).with_columns(
        x=pl.when(own & (t > 9.95))
        .then(pl.col("x") + 60)
        .when((pl.col("id") == 2) & (t == 0))
        .then(None)
        .otherwise("x")
    )
    dataset = loaded(tmp_path, pl.concat([table, table.tail(1).with_columns(pl.col("id") + 1)]).write_csv())
    assert dataset.recordings[0].counts[:4].tolist() == [31, 60, 61, 160]
    assert dataset.dropped == {"missing or unreadable value": 1, "track of one row": 1}


def test_a_file_cut_short_is_called_that(tmp_path):
    dataset = loaded(tmp_path, TEXT[:-30])
    assert dataset.dropped == {"last row cut short": 1}
    assert "cut short" in dataset.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "is empty"),
        (lambda: "id,t,x,y\n", "no usable"),
        (lambda: "version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "Git LFS pointer"),
        (lambda: gzip.compress(TEXT.encode())[:2000], "cut short"),
        (lambda: b"PAR1 and no more", "cut short"),
        (lambda: NGSIM.drop("Local_Y").write_csv(), "Local_X, Global_X.*none for x or y"),
        (Path(__file__).with_name("fuzzed.parquet").read_bytes, "is damaged"),
        (lambda: "id,t,x,y\n1,noon,0,0\n", "no row has a readable t"),
        (lambda: "a,b\n1,2\n", "no table that simenv knows"),
        (lambda: "id,t,x,y,X\n1,0,0,0,0\n", "'x' twice"),
        (lambda: "id,t,x,y\n" + "1" * 200_000, "line over the limit"),
        (lambda: gzip.compress(bytes(70 * 2**20), 9), "decompressed size"),
        (lambda: TRAFFIC.with_columns(pl.col("t") * 30).write_csv(), "fits no unit"),
        (lambda: 'id,t,x,y\n1,0,"1,250",0\n1,1,"1,260",0\n', "decimals or thousands"),
        (
            lambda: "id,t,x,y\n" + "".join(f"{i},{t},{9 * i + t},0\n" for i in range(5001) for t in (0, 1)),
            "in one frame",
        ),
    ],
)
def test_bad_files_are_refused_by_their_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        loaded(tmp_path, content())


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    with pytest.raises(ValueError, match="size limit"):
        loaded(tmp_path, TEXT)


def test_the_cache_follows_content_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMENV_CACHE", str(tmp_path / "cache"))
    first = loaded(tmp_path, TEXT)
    (entry,) = (tmp_path / "cache").iterdir()
    assert cache.read(entry).summary() == first.summary()
    assert cache.read(entry).recordings[0].road == first.recordings[0].road
    (entry / "0-rows.parquet").write_bytes(b"damaged")
    assert loaded(tmp_path, TEXT).summary() == first.summary()
    assert loaded(tmp_path, NGSIM.head(161).write_csv()).summary()["vehicles"] == 1


def test_lanes_are_derived_from_where_vehicles_drive(tmp_path):
    road = loaded(tmp_path, TEXT).recordings[0].road
    np.testing.assert_allclose([lane.centre for lane in road.lanes], [-1.85, -5.55, -9.25], atol=0.1)


SMALL = synthetic_traffic(1.0, vehicles=3)


@given(st.permutations(range(len(SMALL))), st.lists(st.integers(0, len(SMALL) - 1), max_size=5))
def test_row_order_and_repeats_change_nothing(tmp_path_factory, order, repeats):
    dataset = loaded(tmp_path_factory.mktemp("order"), SMALL[list(order) + repeats].write_csv())
    np.testing.assert_array_equal(dataset.recordings[0].positions, SMALL.select("x", "y").to_numpy())
    assert sum(dataset.dropped.values()) == len(repeats)


@given(
    st.sampled_from([SMALL.write_csv(), as_ngsim(SMALL).write_csv()]),
    st.integers(0, 1500),
    st.binary(max_size=6),
    st.integers(0, 9),
)
def test_damage_gives_finite_tracks_or_a_refusal(tmp_path_factory, text, place, junk, removed):
    try:
        dataset = loaded(
            tmp_path_factory.mktemp("damage"), text.encode()[:place] + junk + text.encode()[place + removed :]
        )
    except ValueError as error:
        assert "data" in str(error) or "ngsim" in str(error)
    else:
        assert all(np.isfinite(each.positions).all() for each in dataset.recordings)


def test_the_real_files(real_data):
    scenes = load(real_data / "us101_scenes.csv")
    assert (scenes.summary()["rows"], scenes.summary()["vehicles"], scenes.dropped) == (65_535, 149, {})
    lanes = scenes.recordings[0].road.lanes
    np.testing.assert_allclose(
        [-lane.centre / FOOT for lane in lanes[:5]], [7.4, 19.1, 30.0, 41.1, 52.7], atol=0.5
    )
    assert [lane.through for lane in lanes] == [True] * 5 + [False]
    resaved = real_data / "us101_resaved_metric.csv"
    assert load(resaved).summary()["mean_speed_mps"] == pytest.approx(
        pl.read_csv(resaved)["v_Vel"].mean() / 3.6, rel=0.03
    )
    with pytest.raises(ValueError, match="peachtree is a city street"):
        load(real_data / "portal_peachtree.csv")
