"""Fits the covariance of a user's predictor that gives only points."""

import logging

import torch

from evaluation.data.corpus import Corpus
from evaluation.data.generated import generate
from evaluation.data.protocols import PROTOCOLS
from evaluation.training.mixture import MIXED_SENSORS, NOISE_SCALES, Mixture, Source
from predictors.contract import Predictor, PredictorSpec
from predictors.controls import unwrapped
from predictors.devices import is_out_of_memory
from predictors.loading import label_of, make_predictor
from predictors.model import Schedule
from predictors.points import UserPoints
from scenarios.registry import FAMILIES, HAZARDS
from simenv.loop.sources import DataSpec, load_data
from simenv.sensors.presets import SENSORS

EPISODES, BATCHES = 8, 8

logger = logging.getLogger("simenv")


def calibrate(predictor: PredictorSpec, data: DataSpec | None = None) -> Predictor:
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


def calibrate_if_needed(predictor: Predictor, label: str) -> None:
    """On the CPU. If the predictor fails there, the study will say so."""
    inner = unwrapped(predictor)
    if isinstance(inner, UserPoints) and not inner.calibrated:
        try:
            with torch.random.fork_rng(devices=[]):
                calibrate(inner)
        except Exception as error:
            if is_out_of_memory(error):
                raise MemoryError(f"Calibrating {label} ran out of memory.") from error
            logger.warning("%s keeps a default covariance, as calibration failed: %s", label, error)
