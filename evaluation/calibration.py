"""Fits the covariance of a user's predictor that gives only points."""

import logging
from typing import Any

import torch

from evaluation.data.corpus import Corpus
from evaluation.data.generated import generate
from evaluation.data.mixture import MIXED_SENSORS, NOISE_SCALES, Mixture, Source
from evaluation.data.protocols import PROTOCOLS
from predictors.contract import Predictor
from predictors.controls import unwrapped
from predictors.devices import is_out_of_memory
from predictors.loading import label_of, make_predictor
from predictors.model import Schedule
from predictors.points import UserPoints
from scenarios.families import FAMILIES, HAZARDS
from simenv.sensors.presets import SENSORS
from simenv.sources import DataSpec, load_data

EPISODES, BATCHES = 8, 8

logger = logging.getLogger("simenv")


def calibrate(predictor: Any, data: DataSpec | None = None) -> Predictor:
    """A point predictor with its covariance fitted on the validation split of `data`, or of
    generated traffic.
    """
    made = make_predictor(predictor)
    if not isinstance(made, UserPoints):
        raise ValueError(
            f"{label_of(predictor)} gives its own covariance. Only predict_points needs calibration."
        )
    if data is None:
        corpus = Corpus(
            [each for name in ("highway", *HAZARDS) for each in generate(FAMILIES[name], EPISODES, "val")],
            True,
        )
    else:
        corpus = Corpus(load_data(data).recordings)
    mixture = Mixture(
        [Source(corpus, 1.0, around_ego=data is None)],
        [SENSORS[name] for name in MIXED_SENSORS],
        NOISE_SCALES,
        PROTOCOLS["deo"],
        "val",
        0,
    )
    before = {name: value.clone() for name, value in made.spread.state_dict().items()}
    made.calibrate([mixture.batch(number, made, Schedule(scenes=64)) for number in range(BATCHES)])
    if not all(value.isfinite().all() for value in made.spread.parameters()):
        made.spread.load_state_dict(before)
        raise ValueError(f"{label_of(predictor)} gives NaN or infinite points, so it cannot be calibrated.")
    made.calibrated = True
    return made


def ready(predictor: Any) -> Predictor:
    """The predictor on the CPU, calibrated if it needs that. If it fails there, the study will say so."""
    made = make_predictor(predictor)
    inner = unwrapped(made)
    if isinstance(inner, UserPoints) and not inner.calibrated:
        try:
            with torch.random.fork_rng(devices=[]):
                calibrate(inner)
        except Exception as error:
            if is_out_of_memory(error):
                raise MemoryError(f"Calibrating {label_of(predictor)} ran out of memory.") from error
            logger.warning(
                "%s keeps a default covariance, as calibration failed: %s", label_of(predictor), error
            )
    return made
