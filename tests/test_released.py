"""Programs written against an earlier release keep working, and what it stored still opens."""

import importlib
import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import polars as pl
import pytest
import torch
import typer
from polars.testing import assert_frame_equal
from safetensors.torch import load_file

import evaluation
import scenarios
import simenv  # noqa: F401
from evaluation.cli import app
from evaluation.studies.benchmark.records import SHIPPED
from predictors import Observation, make_predictor
from predictors.loading.checkpoints import save_checkpoint
from predictors.motions import example_observation

RELEASED = Path(__file__).parent / "released"
SECOND = RELEASED / "second"
THIRD = RELEASED / "third"
RELEASES = {"first": RELEASED, "second": SECOND, "third": THIRD}
SURFACES, SCENES = (
    {release: json.loads((folder / f"{name}.json").read_text()) for release, folder in RELEASES.items()}
    for name in ("surface", "scenes")
)
RUNS = [
    *(RELEASED / name for name in ("compare", "weights", "score", "stress")),
    *(SECOND / name for name in ("compare", "caution", "score", "stress", "benchmark")),
    *(THIRD / name for name in ("compare", "replay", "score", "stress")),
]
SECOND_STUDY = {
    "predictor": "imm,kalman-cv",
    "scenario": "cut-in,ncap-rear",
    "sensor": "camera",
    "parameters": {"duration_s": 6},
}
OLD_STUDY = {
    "predictor": "kalman-cv,constant-velocity",
    "scenario": "cut-in,hard-brake",
    "sensor": "camera",
    "parameters": {"vehicles": 6, "duration_s": 5, "lookalikes": 0},
}


def named(path):
    return path.relative_to(RELEASED).as_posix()


@pytest.mark.parametrize(
    ("release", "name"), [(key, name) for key in RELEASES for name in SURFACES[key]["names"]]
)
def test_a_public_name_keeps_its_arguments_and_their_order(release, name):
    module, attribute = name.split(":")
    thing, old = getattr(importlib.import_module(module), attribute), SURFACES[release]["names"][name]
    now = inspect.signature(thing).parameters if old else {}
    positional = [each for each in old if not each.startswith("*")]
    assert list(now)[: len(positional)] == positional
    assert {each.lstrip("*") for each in old} <= set(now)


@pytest.mark.parametrize("release", RELEASES)
def test_flags_and_named_choices_remain(release):
    commands = typer.main.get_command(app).commands
    for command, flags in SURFACES[release]["flags"].items():
        assert set(flags) <= {
            flag for each in commands[command].params for flag in (*each.opts, *each.secondary_opts)
        }
    for kind, names in SURFACES[release]["choices"].items():
        assert set(names) <= set(evaluation.choices()[kind])


@pytest.mark.parametrize(("release", "identifier"), [(key, name) for key in RELEASES for name in SCENES[key]])
def test_a_seed_of_an_environment_keeps_its_scene_and_its_noise(release, identifier):
    env, expected = gymnasium.make(identifier, sensor="camera"), SCENES[release][identifier]
    env.reset(seed=3, options={"episode": 1})
    for _ in range(15):
        observation, *_, info = env.step(np.float32([-0.3, 0.0]))
    np.testing.assert_allclose(info["true_state"][:5], expected["true_state"], atol=2e-3)
    np.testing.assert_allclose(observation["tracks"][:5, -1], expected["tracks"], atol=2e-3)


@pytest.mark.parametrize("run", RUNS, ids=named)
def test_a_run_folder_opens_whole_and_rebuilds_its_report(run, tmp_path):
    folder, expected = shutil.copytree(run, tmp_path / "run"), pl.read_parquet(f"{run}.rows.parquet")
    assert_frame_equal(evaluation.open_run(folder).rows.select(expected.columns), expected)
    assert ("Collisions %" if run.name == "benchmark" else "Main figures") in evaluation.report(
        folder
    ).read_text()
    assert (folder / "manifest.json").read_bytes() == (run / "manifest.json").read_bytes()


def test_a_benchmark_of_version_2_opens_whole_and_rebuilds_its_report(tmp_path):
    folder, expected = tmp_path / "run", pl.read_parquet(THIRD / "benchmark.rows.parquet")
    shutil.unpack_archive(THIRD / "benchmark.tar.xz", folder)
    # Its copies of the stored results are the package's own files, and are not kept twice.
    shutil.copytree(SHIPPED / "2", folder / "stored")
    rows = evaluation.open_run(folder).rows
    assert_frame_equal(
        rows.filter(pl.col("metric").is_in(expected["metric"].implode())).select(expected.columns), expected
    )
    assert "highway-safety 2, quick" in evaluation.report(folder).read_text()


FIRST_KALMAN_CV = {"kalman-cv": "kalman-cv+young_tracks=false"}


def test_a_benchmark_of_version_1_carries_on_in_that_version_and_finds_the_same_cautions(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("evaluation.commands.benchmark.publish", lambda folder, result: result)
    monkeypatch.setattr("evaluation.commands.benchmark.keep_replays", lambda *arguments: None)
    folder, expected = (
        shutil.copytree(SECOND / "benchmark", tmp_path / "old"),
        pl.read_parquet(SECOND / "benchmark.rows.parquet"),
    )
    result = evaluation.benchmark(FIRST_KALMAN_CV, quick=True, out=folder)
    assert_frame_equal(result.rows.select(expected.columns), expected)
    assert len(list((folder / "shards").iterdir())) == len(list((SECOND / "benchmark" / "shards").iterdir()))


def test_a_run_at_equal_caution_carries_on_with_the_method_that_it_began_with(tmp_path):
    folder, expected = (
        shutil.copytree(SECOND / "caution", tmp_path / "old"),
        pl.read_parquet(SECOND / "caution.rows.parquet"),
    )
    study = {"scenario": "hard-brake", "sensor": "camera", "parameters": {"vehicles": 6, "duration_s": 5}}
    result = evaluation.compare(FIRST_KALMAN_CV, **study, equal_caution=True, episodes=3, out=folder)
    assert_frame_equal(result.rows.select(expected.columns), expected)
    with pytest.raises(ValueError, match="other fingerprints"):
        evaluation.compare("kalman-cv", **study, equal_caution=True, episodes=3, out=folder)


def test_a_noisy_run_from_before_the_observations_were_corrected_is_left_as_it_is(tmp_path):
    folder = shutil.copytree(SECOND / "caution", tmp_path / "old")
    study = {"scenario": "hard-brake", "sensor": "camera", "parameters": {"vehicles": 6, "duration_s": 5}}
    with pytest.raises(ValueError, match=r"differs from this one in its observations \(version 1 against 2"):
        evaluation.compare(FIRST_KALMAN_CV, **study, equal_caution=True, episodes=5, out=folder)
    assert (folder / "manifest.json").read_bytes() == (SECOND / "caution" / "manifest.json").read_bytes()
    with pytest.raises(ValueError, match="differ in their observations"):
        evaluation.gate(evaluation.compare(**SECOND_STUDY, episodes=1), against=SECOND / "compare")


def test_a_run_from_before_actuator_lag_counts_as_having_none(tmp_path):
    folder = shutil.copytree(SECOND / "compare", tmp_path / "old")
    with pytest.raises(ValueError, match=r"actuator_lag was None and is now 0\.3"):
        evaluation.compare(**SECOND_STUDY, episodes=4, actuator_lag=0.3, out=folder)
    with pytest.raises(ValueError, match="differ in actuator_lag"):
        evaluation.gate(evaluation.compare(**SECOND_STUDY, episodes=1, actuator_lag=0.3), against=folder)


def test_an_old_run_is_neither_extended_nor_held_against_a_new_one(tmp_path):
    folder = shutil.copytree(RELEASED / "compare", tmp_path / "old")
    with pytest.raises(ValueError, match=r"differs from this one in its .*planners \(version 1 against"):
        evaluation.compare(**OLD_STUDY, episodes=4, out=folder)
    assert len(list((folder / "shards").iterdir())) == len(list((RELEASED / "compare" / "shards").iterdir()))
    with pytest.raises(ValueError, match=r"differ in their .*risk measures"):
        evaluation.gate(evaluation.compare(**OLD_STUDY, episodes=1, blame=False), against=folder)
    assert evaluation.gate(folder, "progress>0.1", against=folder)["passed"].all()


def test_a_checkpoint_gives_the_same_forecast():
    forecast = make_predictor(RELEASED / "kalman-cv.safetensors").predict(example_observation(1, 4))
    np.testing.assert_allclose(
        forecast.means[0, :, 0, -1], json.loads((RELEASED / "kalman-cv.json").read_text()), atol=2e-3
    )


@pytest.mark.parametrize("path", sorted(RELEASED.glob("**/checkpoints/*")), ids=named)
def test_every_models_checkpoint_gives_the_same_forecast_and_can_be_saved_again(path, tmp_path):
    stored = load_file(path.parents[1] / "forecasts.safetensors")
    observation = Observation(
        **{key.split("/")[1]: value for key, value in stored.items() if key.startswith("observation/")}
    )
    save_checkpoint(make_predictor(path), tmp_path / "again.safetensors")
    for each in (path, tmp_path / "again.safetensors"):
        model = make_predictor(each)
        forecast = model.predict(observation)
        for part in ("means", "covariances", "probabilities", "position", "velocity"):
            found = getattr(forecast, part)
            # Another processor rounds differently, and may then keep other particles.
            tolerance = 0.3 if path.stem == "vbpf" else 2e-3
            torch.testing.assert_close(
                found[:, :, :, 4::10] if found.dim() > 3 else found,
                stored[f"{path.stem}/{part}"],
                atol=tolerance,
                rtol=1e-4,
            )


@pytest.mark.parametrize("module", (RELEASED / "modules.txt").read_text().split())
def test_a_released_module_of_predictors_can_still_be_imported(module):
    """An old path must give the very classes and functions of its new place."""
    found = importlib.import_module(module)
    own = [each for each in vars(found).values() if getattr(each, "__module__", "").startswith("predictors.")]
    assert all(
        vars(sys.modules[each.__module__])[each.__name__] is each for each in own if isinstance(each, type)
    )
    assert own or hasattr(found, "__path__")


def test_importing_the_packages_leaves_the_import_system_alone():
    code = "import sys, predictors.kernel_cache; "
    code += "print([each for each in sys.meta_path if type(each).__module__.startswith('predictors')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_an_old_import_gives_the_thing_that_has_moved():
    from predictors.checkpoints import save_checkpoint as moved
    from predictors.imm.model import IMM

    from predictors.loading import make_predictor as made

    assert (moved, made, type(make_predictor("imm"))) == (save_checkpoint, make_predictor, IMM)
    with pytest.raises(ImportError):
        from predictors.checkpoints import nothing  # noqa: F401


@pytest.mark.parametrize("folder", RELEASES.values(), ids=RELEASES)
def test_a_recording_loads_the_same_beside_its_old_cache(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("SIMENV_CACHE", str(shutil.copytree(folder / "cache", tmp_path / "cache")))
    expected = json.loads((folder / "traffic.json").read_text())
    found = scenarios.load(RELEASED / "traffic.csv").summary()
    assert {key: found[key] for key in expected} == expected
