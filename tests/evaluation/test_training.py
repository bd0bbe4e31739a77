import numpy as np
import pytest
import torch

from evaluation import score, train
from evaluation.data.corpus import Corpus
from evaluation.data.mixture import Mixture, Source
from evaluation.data.protocols import PROTOCOLS
from predictors import make_predictor
from predictors.model import Schedule, changed
from predictors.models import MODELS, model_class
from predictors.training import loop
from scenarios import load
from simenv.sensors import make_sensor


@pytest.fixture(autouse=True)
def little_data(monkeypatch):
    monkeypatch.setattr(loop, "VALIDATION_SCENES", 64)
    monkeypatch.setattr(loop, "DIRECT_FIT_BATCHES", 2)


@pytest.fixture
def mixture(table_file):
    return Mixture(
        [Source(Corpus(load(table_file).recordings), 1.0)],
        [make_sensor("camera")],
        (1, 1),
        PROTOCOLS["deo"],
        "train",
        0,
    )


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize(
    "name", [name for name in MODELS if model_class(name).schedule.steps and not model_class(name).weights_of]
)
def test_every_loss_reaches_the_models_layers(mixture, name, paper):
    kind = model_class(name)
    model = kind(
        changed(
            kind.Settings(),
            {key: value for key, value in kind.paper.items() if paper and hasattr(kind.Settings, key)},
        )
    )
    model.loss(mixture.batch(0, model, Schedule(scenes=16, focus=3))).backward()
    for part, weights in model.named_parameters():
        if weights.requires_grad and not part.startswith("spread"):
            assert weights.grad.isfinite().all(), part


def test_training_batches_supervise_the_training_split_alone(mixture):
    batch = mixture.batch(0, model_class("grip")(), Schedule(scenes=64, focus=16))
    assert batch.observation.track_ids.max() == 11
    assert batch.observation.track_ids[batch.future_valid.any(-1)].max() == 7


@pytest.mark.parametrize("name", ["acc-lstm", "linear", "c-vgmm-vim"])
def test_a_trained_model_beats_constant_velocity_on_held_out_vehicles(tmp_path, table_file, name):
    out = tmp_path / "model.safetensors"
    train(
        name,
        out,
        data=table_file,
        sensor="gaussian",
        settings={"steps": 60 * (name == "acc-lstm"), "scenes": 32},
    )
    trained, baseline = score([out, "constant-velocity"], data=table_file, sensor="gaussian").rows.filter(
        metric="rmse", horizon_s=5
    )["value"]
    assert trained < 0.5 * baseline
    assert make_predictor(out).provenance["data"] == [load(table_file).fingerprint]
    with pytest.raises(ValueError, match="exists"):
        train(name, out, data=table_file)


def test_an_interrupted_run_resumes_to_the_same_weights(tmp_path, table_file, monkeypatch):
    options = {"data": table_file, "settings": {"steps": 6, "validations": 3, "scenes": 16, "dropout": 0.2}}
    train("iaknn-nofl", tmp_path / "whole", **options)
    update, steps = loop.Trainer._update, []

    def interrupted(self, optimiser):
        steps.append(self.step)
        if len(steps) == 4:
            raise KeyboardInterrupt
        return update(self, optimiser)

    monkeypatch.setattr(loop.Trainer, "_update", interrupted)
    with pytest.raises(KeyboardInterrupt):
        train("iaknn-nofl", tmp_path / "broken", **options)
    with pytest.raises(ValueError, match="other settings"):
        train("iaknn-nofl", tmp_path / "broken", seed=1, **options)
    train("iaknn-nofl", tmp_path / "broken", **options)
    assert steps == [0, 1, 2, 3, 2, 3, 4, 5]
    torch.testing.assert_close(
        *(make_predictor(tmp_path / name).state_dict() for name in ("whole", "broken")), atol=0, rtol=0
    )


def test_training_stops_early_when_validation_stalls(tmp_path, table_file):
    settings = {"steps": 50, "validations": 50, "patience": 2, "learning_rate": 0.0, "scenes": 16}
    assert len(train("kalman-cv", tmp_path / "out", data=table_file, settings=settings)) == 3


def test_fine_tuning_starts_from_the_shipped_weights(tmp_path):
    train(
        "kalman-cv",
        tmp_path / "out",
        scenario="cut-in",
        episodes=2,
        init="shipped",
        driver="kalman-cv",
        settings={"steps": 2},
    )
    change = (
        (make_predictor(tmp_path / "out").log_variances - make_predictor("kalman-cv").log_variances)
        .abs()
        .max()
    )
    assert 0 < change < 0.05


def test_a_checkpoint_of_other_timing_is_refused_in_the_closed_loop(tmp_path, table_file):
    import gymnasium

    train("linear", tmp_path / "out", data=table_file, protocol="iaknn")
    with pytest.raises(
        ValueError, match=r"trained for 21 points of history and 50 of forecast, 0\.1 s apart"
    ):
        gymnasium.make("simenv/Highway-v0", predictor=tmp_path / "out")


def test_lone_tracks_never_teach_a_model_that_reads_neighbours(tmp_path, table_file):
    with pytest.raises(ValueError, match="cannot learn from lone tracks"):
        train("grip", tmp_path / "out", tracks=table_file)
    assert np.isfinite(
        train("kalman-cv", tmp_path / "out", tracks=table_file, settings={"steps": 1})["validation_loss"][0]
    )
