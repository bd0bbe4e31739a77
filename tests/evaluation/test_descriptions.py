import inspect
import json
import pickle
from dataclasses import FrozenInstanceError, dataclass, fields

import cloudpickle
import pytest

import evaluation
from evaluation.cli import options
from evaluation.cli.arguments import OWN_OPTIONS, arguments
from evaluation.commands.keywords import takes_fields_of
from evaluation.studies.benchmark.description import Benchmark
from evaluation.studies.compare.description import Compare
from evaluation.studies.render.description import Render
from evaluation.studies.score.description import Score
from evaluation.studies.stress.description import Stress
from predictors import make_predictor
from predictors.timing import DT, HISTORY, HORIZON
from scenarios.scene import LOOKAHEAD_STEPS, PHYSICS_DT, WARMUP_STEPS
from simenv.world.timing import STRIDE


@pytest.mark.parametrize("description", [Benchmark, Compare, Score, Stress, Render])
def test_every_field_is_a_keyword_and_an_option(description):
    name, wanted = description.__name__, {each.name for each in fields(description)}
    assert set(inspect.signature(getattr(evaluation, name.lower())).parameters) == wanted
    assert set(getattr(options, name.upper())) - set(OWN_OPTIONS) == wanted - {"progress"}


def test_a_new_field_reaches_the_study_file_the_manifest_and_the_workers(tmp_path):
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Foggy(Compare):
        fog_m: float = 0.0

    @takes_fields_of(Foggy)
    def command(study):
        with study.running():
            return pickle.loads(cloudpickle.dumps(study))

    file = tmp_path / "study.toml"
    file.write_text('predictor = "imm"\nfog-m = 40.0\nout = "run"')
    assert command(**arguments(command, {"study": file})).fog_m == 40.0
    assert json.loads((tmp_path / "run" / "manifest.json").read_text())["settings"]["fog_m"] == 40.0
    with pytest.raises(ValueError, match=r"fog_m was 40\.0 and is now 5"):
        command(**arguments(command, {"study": file, "fog_m": 5.0}))


def test_a_study_is_frozen_and_travels_without_what_it_was_made_from(table_file, tmp_path):
    data = tmp_path / "gone.csv"
    data.write_bytes(table_file.read_bytes())
    with data.open() as unpicklable:
        study = Compare(lambda: unpicklable and make_predictor("imm"), data=data, noise_scale=iter([0, 2]))
    data.unlink()
    arrived = pickle.loads(cloudpickle.dumps(study))
    assert (arrived.settings(), arrived.fingerprints()) == (study.settings(), study.fingerprints())
    assert [cell.noise_scale for cell in arrived.crossed] == [0.0, 2.0]
    with pytest.raises(FrozenInstanceError):
        study.seed = 1


def test_a_scene_is_long_enough_for_the_history_and_the_horizon():
    assert pytest.approx(DT) == STRIDE * PHYSICS_DT
    assert (WARMUP_STEPS, LOOKAHEAD_STEPS) == ((HISTORY - 1) * STRIDE, HORIZON * STRIDE)
