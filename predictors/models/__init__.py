"""The registry of models that are fitted to data. Each is imported when it is first used."""

import importlib

from predictors.model import Model
from predictors.models import first

MODELS = {
    "constant-velocity": "constant_velocity:ConstantVelocity",
    "kalman-cv": "kalman_cv:KalmanCV",
    "kalman-cv-multimodal": "kalman_cv:KalmanCVMultimodal",
    "kalman-rnn": "kalman_rnn:KalmanRNN",
    "iaknn": "iaknn:IaKNN",
    "iaknn-nofl": "iaknn:IaKNNNoFilter",
    "saknn": "saknn:SAKNN",
    "grip": "grip:GRIP",
    "vbpf": "vbpf:VBPF",
    "pf": "vbpf:JointPF",
    "v-lstm": "social_lstm:VanillaLSTM",
    "acc-lstm": "acc_lstm:AccelerationLSTM",
    "s-lstm": "social_lstm:SocialLSTM",
    "cs-lstm": "social_lstm:ConvSocialLSTM",
    "cs-lstm-m": "social_lstm:ManoeuvreLSTM",
    "c-vgmm-vim": "c_vgmm_vim:CVGMMVIM",
    "linear": "linear:Linear",
    "kalman-attention": "kalman_attention:KalmanAttention",
}


DESIGN = 2
"""Checkpoints store it. Those of design 1 run on the classes in first/."""


def model_class(name: str, design: int = DESIGN) -> type[Model]:
    if name not in MODELS:
        raise ValueError(f"{name!r} is no model that can be trained. Choose from: {', '.join(MODELS)}.")
    module, attribute = (first.CLASSES.get(name, MODELS[name]) if design == 1 else MODELS[name]).split(":")
    return getattr(importlib.import_module(f"predictors.models.{module}"), attribute)


def name_and_design(model: Model) -> tuple[str, int]:
    for design, names in ((DESIGN, MODELS), (1, first.CLASSES)):
        for name in names:
            if model_class(name, design) is type(model):
                return name, design
    raise ValueError(f"{type(model).__name__} is not in the registry of models.")
