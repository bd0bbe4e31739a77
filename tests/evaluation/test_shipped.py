"""What the shipped weights do. Whoever trains them anew writes these figures anew, and those in the docs."""

import pytest
from accuracy import braking_errors, errors

from predictors import make_predictor
from predictors.models import MODELS

NAMES = [name for name in MODELS if name != "pf"]
PINNED = {
    "constant-velocity": (8.84, 2.89, 19.6),
    "kalman-cv": (8.84, 5.25, 27.8),
    "kalman-cv-multimodal": (9.79, 5.25, 27.8),
    "kalman-rnn": (7.67, 2.34, 10.1),
    "iaknn": (5.16, 2.00, 11.9),
    "iaknn-nofl": (5.31, 2.57, 14.5),
    "saknn": (5.08, 1.95, 11.0),
    "grip": (4.68, 2.26, 12.0),
    "vbpf": (3.79, 2.78, 10.1),
    "v-lstm": (8.37, 2.36, 15.2),
    "acc-lstm": (7.90, 2.36, 10.8),
    "s-lstm": (6.87, 2.36, 14.1),
    "cs-lstm": (6.87, 2.36, 14.1),
    "cs-lstm-m": (6.13, 2.36, 16.2),
    "c-vgmm-vim": (9.06, 2.36, 13.4),
    "linear": (8.20, 2.36, 16.4),
    "kalman-attention": (3.94, 2.15, 13.3),
}
"""RMSE at 5 s on NGSIM's validation vehicles; then a braking leader's speed now, and its place in 2 s."""


@pytest.mark.parametrize("name", NAMES)
def test_the_error_on_real_traffic(name, real_data):
    rows = errors({name: name}, real_data / "us101_scenes.csv", "val", 60)
    assert rows.filter(metric="rmse", horizon_s=5.0)["value"].item() == pytest.approx(
        PINNED[name][0], rel=0.03
    )


@pytest.mark.parametrize("name", NAMES)
def test_the_response_to_a_braking_leader(name):
    assert braking_errors(make_predictor(name), 60, seed=5) == pytest.approx(PINNED[name][1:], rel=0.03)


def test_the_ridge_is_not_biased_on_a_steady_platoon(real_data):
    rows = errors({"linear": "linear"}, real_data / "openacc_platoons.csv.gz", "val", 60)
    assert rows.filter(metric="rmse", horizon_s=1.0)["value"].item() < 0.3
