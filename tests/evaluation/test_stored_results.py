"""The results that come with the package are those that the code gives today."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import xxhash
from support import FIRST_IMM, observe_as_released

from evaluation import benchmark
from evaluation.results.parts import COST_PARTS
from evaluation.studies.benchmark import records
from evaluation.studies.benchmark.jobs import CostDrive, Hazards
from evaluation.studies.benchmark.records import SHIPPED, Record, file_name
from evaluation.studies.benchmark.suite import (
    FAMILIES,
    RETRAINED,
    SEED,
    STORED,
    STORED_IN,
    VERSION,
    Suite,
)
from evaluation.studies.driving.batches import Trial, driven
from predictors import make_predictor
from predictors.loading import fingerprint
from scenarios.registry import FAMILIES as REGISTERED

DIGESTS = {
    1: {
        "constant-velocity": "3feb2f67",
        "constant-velocity.quick": "a4206ca8",
        "cs-lstm": "df2061d2",
        "cs-lstm.quick": "78211043",
        "grip": "45f1f4a1",
        "grip.quick": "f6753ece",
        "iaknn": "a37782b9",
        "iaknn.quick": "1f941cf0",
        "imm": "14afd2b0",
        "imm.quick": "7fdc1251",
        "kalman-attention": "e68b3276",
        "kalman-attention.quick": "36d6ea9b",
        "kalman-cv": "9a598190",
        "kalman-cv.quick": "75aa7a85",
        "kalman-rnn": "a0c84ad1",
        "kalman-rnn.quick": "9fd3080f",
        "oracle": "6a3e999a",
        "oracle.quick": "6eee1aa6",
        "saknn": "d93d2cd8",
        "saknn.quick": "3dda9cd9",
        "vbpf": "26f97b1c",
        "vbpf.quick": "f4859c44",
    },
    2: {
        "constant-velocity": "7735fe02",
        "constant-velocity.quick": "c8fd5628",
        "cs-lstm": "77718788",
        "cs-lstm.quick": "531730f5",
        "gail-gru": "a89b4903",
        "gail-gru.quick": "c6abdbf7",
        "grip": "9a543c17",
        "grip.quick": "643e6801",
        "iaknn": "86e0d674",
        "iaknn.quick": "b664ede3",
        "imm": "4e36aa21",
        "imm.quick": "6a86f76b",
        "kalman-attention": "36639efe",
        "kalman-attention.quick": "2ef7dfe1",
        "kalman-cv": "72a535c3",
        "kalman-cv.quick": "2f5a1207",
        "kalman-rnn": "b5d7b06c",
        "kalman-rnn.quick": "158f46b6",
        "oracle": "abdecd17",
        "oracle.quick": "304a96c6",
        "saknn": "812e8b66",
        "saknn.quick": "a9a3d4cc",
        "vbpf": "9c7c2977",
        "vbpf.quick": "48f360a6",
    },
    3: {
        "car-following": "18545f74",
        "car-following.quick": "e6ac3ca8",
        "constant-velocity": "ec86e62a",
        "constant-velocity.quick": "da7347d0",
        "cs-lstm": "276c0062",
        "cs-lstm.quick": "50a8f401",
        "gail-gru": "6cca4961",
        "gail-gru.quick": "92bab24c",
        "grip": "4b78093a",
        "grip.quick": "979defed",
        "iaknn": "85711645",
        "iaknn.quick": "f7312676",
        "imm": "9b07240b",
        "imm.quick": "06a355ed",
        "kalman-attention": "6b4a4bce",
        "kalman-attention.quick": "e33d3dd6",
        "kalman-cv": "b4fcdc19",
        "kalman-cv.quick": "3ed0d527",
        "kalman-rnn": "68f1749c",
        "kalman-rnn.quick": "371c5eb5",
        "oracle": "9d924432",
        "oracle.quick": "e9bc813b",
        "saknn": "3593dbb2",
        "saknn.quick": "93496c97",
        "vbpf": "4b06d740",
        "vbpf.quick": "783e7207",
    },
}
"""Of each version's stored collisions, cautions and costs. Add a version, and never change one."""
AS_IN_VERSION_1 = {"oracle": "oracle", "imm": FIRST_IMM} | {
    name: f"{name}+young_tracks=false" for name in ("kalman-cv", "constant-velocity")
}
"""The other networks have been trained again since."""
CASES = [(1, label, spec, False) for label, spec in AS_IN_VERSION_1.items()]
UNCHANGED = [label for label in STORED if label not in RETRAINED]
CASES += [
    (2, label, label, turn % 2 == 0)
    for turn, label in enumerate(each for each in UNCHANGED if each in STORED_IN[2])
]
CASES += [(VERSION, label, label, turn % 2 == 1) for turn, label in enumerate(STORED)]


def agreeing(suite, record, job, numbers, names):
    again = pl.DataFrame(driven(suite, [Trial(job, each) for each in numbers])).select(names)
    stored = record.read(job.key, job.count)[numbers].select(names)
    return np.isclose(again, stored, atol=0.01, rtol=0.01, equal_nan=True).all(1)


@pytest.mark.parametrize(
    ("turn", "case"), list(enumerate(CASES)), ids=[f"{a}-{b}-{d}" for a, b, _, d in CASES]
)
def test_a_sample_of_the_stored_results_is_driven_again(turn, case, monkeypatch):
    """If this fails, a change has moved the suite's results: raise its version, and run `make stored`."""
    version, label, spec, quick = case
    if version < VERSION:
        observe_as_released(monkeypatch)
    suite = Suite({label: spec}, quick=quick, version=version, seed=SEED, device="cpu")
    record = Record.open(records.stored_file(label, suite))
    assert record.manifest["digest"] == suite.digest
    job = Hazards.of(record.manifest["calibration"][turn % len(suite.conditions)], suite.size)
    crashes = record.read(job.key, job.count)["collision"].eq(1).arg_true()
    numbers = sorted({*range(turn % 3, len(FAMILIES), 3), *crashes[:2]})
    same = agreeing(suite, record, job, numbers, ("collision", "progress", "min_ttc", "rmse_1s"))
    # On another processor, rounding can tip a planner's choice.
    assert same.sum() >= len(same) - 1
    if version > 1:
        assert record.manifest["fingerprint"] == fingerprint(make_predictor(label))
        part = COST_PARTS[list(suite.part_sources)[turn % len(suite.part_sources)]]
        job = CostDrive.of(suite, part, label, part.sensors[turn % len(part.sensors)])
        assert agreeing(suite, record, job, [0, 1], ("driving_cost",)).all()


def test_the_stored_results_of_the_a39_are_driven_again(real_a39, monkeypatch):
    monkeypatch.setattr(Suite, "a39", replace(real_a39, recordings=real_a39.recordings[1:]))
    suite = Suite("imm", quick=True, seed=SEED, part="a39")
    job = CostDrive.of(suite, COST_PARTS["a39"], "imm", "doppler-radar")
    assert agreeing(
        suite, Record.open(records.stored_file("imm", suite)), job, [0, 1, 2], ("driving_cost",)
    ).all()


@pytest.mark.parametrize("label", RETRAINED)
def test_a_network_that_is_said_to_be_retrained_is_not_the_stored_one(label):
    record = Record.open(records.stored_file(label, Suite(label, seed=SEED, version=2)))
    assert record.manifest["fingerprint"] != fingerprint(make_predictor(label))


def digest(record):
    cautions = [each["caution"] for each in record.manifest["calibration"]]
    costs = [record.table["driving_cost"].drop_nulls().to_list()] if "driving_cost" in record.table else []
    return xxhash.xxh32_hexdigest(repr((cautions, record.table["collision"].to_list(), *costs)).encode())


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_stored_results_change_only_with_the_suites_version(version):
    files = list((SHIPPED / str(version)).iterdir())
    assert {file.stem: digest(Record.open(file)) for file in files} == DIGESTS[version]
    assert {file.name for file in files} == {
        file_name(label, quick) for quick in (False, True) for label in STORED_IN[version]
    }


def test_all_versions_drive_the_same_emergencies():
    first, now = (Suite("imm", version=each, seed=SEED) for each in (1, VERSION))
    entry = records.stored_records(first)["imm"].manifest["calibration"][3]
    for number in range(0, 550, 37):
        was, still = (Hazards.of(entry, 50).episode(each, number) for each in (first, now))
        assert (was.seed, was.scenario, was.scene.vehicles.tobytes()) == (
            still.seed,
            still.scenario,
            still.scene.vehicles.tobytes(),
        )
    assert now.emergency_digest == records.stored_records(first)["imm"].manifest["digest"]


def test_stored_results_are_refused_under_another_random_stream(monkeypatch):
    assert records.stored_records(Suite("imm", seed=SEED))
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.Philox(seed)))
    with pytest.raises(ValueError, match="may draw other random numbers"):
        benchmark("imm")


def test_a_family_that_took_over_a_name_of_the_suite_is_refused(monkeypatch):
    monkeypatch.setitem(REGISTERED, "rear-end", REGISTERED["hard-brake"])
    with pytest.raises(ValueError, match="come from other scenarios"):
        benchmark("imm")
