"""The command line's options. None stands for the default of the Python function behind the command.

The tables at the end follow the descriptions in `evaluation.studies`, field for field.
"""

from typing import Annotated

from typer import Option

Text = str | None
Texts = list[str] | None
Count = int | None
Number = float | None

_TRAFFIC, _SENSING, _RUNNING = "Traffic", "Sensing and driving", "Running"

Predictor = Annotated[
    Texts,
    Option(
        help="Names, checkpoints, module:Class, .py or .onnx files. Add options as in imm+lag=0.4 or "
        "net.py+weights=FILE, and a short label as in mine=net.py."
    ),
]
Scenario = Annotated[
    Texts,
    Option(
        help="Families, 'hazards', 'road-tests', 'everyday' or 'lane-changes'. With --data: "
        "replay, following, join, cut-in, hard-brake, lane-change or low-ttc.",
        rich_help_panel=_TRAFFIC,
    ),
]
Data = Annotated[
    Text, Option(help="Recorded tracks: a file, folder or archive, or a39.", rich_help_panel=_TRAFFIC)
]
Recordings = Annotated[
    Texts, Option("--recording", help="Use only these recordings of the data.", rich_help_panel=_TRAFFIC)
]
Units = Annotated[Text, Option(help="feet or metres, of the data's positions.", rich_help_panel=_TRAFFIC)]
Columns = Annotated[
    Texts, Option(help="Which column of the data is which, as in id=track,t=time.", rich_help_panel=_TRAFFIC)
]
Rate = Annotated[Number, Option(help="The data's frames per second.", rich_help_panel=_TRAFFIC)]
Parameters = Annotated[
    Texts,
    Option("--set", help="A scenario parameter: NAME=VALUE or NAME=LOW:HIGH.", rich_help_panel=_TRAFFIC),
]
Traffic = Annotated[
    Text, Option(help="Recorded vehicles: reactive (default) or replay.", rich_help_panel=_TRAFFIC)
]
Engine = Annotated[Text, Option(help="fast (default) or highway-env.", rich_help_panel=_TRAFFIC)]
Seed = Annotated[Count, Option(help="Default 0.", rich_help_panel=_TRAFFIC)]
Protocol = Annotated[
    Text, Option(help="deo (default), iaknn, saknn, grip or vbpf.", rich_help_panel=_TRAFFIC)
]
Sensor = Annotated[
    Texts,
    Option(
        help="Names, as `simenv list` gives them, or .toml files. Add settings as in camera+range_m=60.",
        rich_help_panel=_SENSING,
    ),
]
NoiseScale = Annotated[
    Texts, Option(help="Multiplies the sensor's faults; 0 is exact. Default 1.", rich_help_panel=_SENSING)
]
Planner = Annotated[
    Texts,
    Option(
        help="sampling (default), mpc, lane-change-mpc, idm, a reference driver, human, module:Class or "
        "a .py file.",
        rich_help_panel=_SENSING,
    ),
]
RiskWeight = Annotated[Texts, Option(help="Of the sampling planner. Default 100.", rich_help_panel=_SENSING)]
Caution = Annotated[
    Number, Option(help="The planner's margins, from 0 to 4. Default 1.", rich_help_panel=_SENSING)
]
Cautions = Annotated[
    Texts, Option(help="The planner's margins, from 0 to 4. Default 1.", rich_help_panel=_SENSING)
]
EqualCaution = Annotated[
    bool | None,
    Option(
        help="Give each predictor the caution at which it keeps one pace where there is no hazard.",
        rich_help_panel=_SENSING,
    ),
]
Budget = Annotated[Number, Option(help="That pace, as progress. Default 1.", rich_help_panel=_SENSING)]
Delay = Annotated[
    Text,
    Option(help="Seconds from observation to action, or 'measured'. Default 0.", rich_help_panel=_SENSING),
]
ActuatorLag = Annotated[
    Number,
    Option(
        help="The time constant of the ego's engine and brakes, in seconds. Default: the scenario's own.",
        rich_help_panel=_SENSING,
    ),
]
CostWeights = Annotated[
    Text,
    Option(
        help="Of the driving cost: standard (default), hurried or careful. Change one as in careful+jerk=1.",
        rich_help_panel=_SENSING,
    ),
]
Workers = Annotated[Count, Option(help="Local processes. Default 1.", rich_help_panel=_RUNNING)]
RayAddress = Annotated[Text, Option(help="Run on the Ray cluster at this address.", rich_help_panel=_RUNNING)]
Batch = Annotated[Count, Option(help="Scenes stepped or scored together.", rich_help_panel=_RUNNING)]
Device = Annotated[Text, Option(help="auto (default), cpu, cuda or mps.", rich_help_panel=_RUNNING)]
RunOut = Annotated[
    Text,
    Option(
        help="The run folder; name one to resume or extend it. Default: a new one in runs/.",
        rich_help_panel=_RUNNING,
    ),
]
Study = Annotated[
    Text, Option(help="A TOML file of settings, which other options override.", rich_help_panel=_RUNNING)
]
Require = Annotated[
    Texts,
    Option(help="Exit with 1 unless this holds, as in 'collision_rate<=0.05'.", rich_help_panel=_RUNNING),
]
Against = Annotated[
    Text, Option(help="Exit with 1 if significantly worse than this earlier run.", rich_help_panel=_RUNNING)
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]


Options = dict[str, object]

EVERY_STUDY: Options = {
    "predictor": Predictor,
    "scenario": Scenario,
    "data": Data,
    "recordings": Recordings,
    "units": Units,
    "columns": Columns,
    "rate": Rate,
    "parameters": Parameters,
    "seed": Seed,
    "sensor": Sensor,
    "noise_scale": NoiseScale,
    "device": Device,
}
DRIVING: Options = {
    "traffic": Traffic,
    "engine": Engine,
    "planner": Planner,
    "caution": Caution,
    "actuator_lag": ActuatorLag,
    "cost_weights": CostWeights,
}
KEPT: Options = {
    "workers": Workers,
    "ray_address": RayAddress,
    "batch": Batch,
    "out": RunOut,
    "study": Study,
    "require": Require,
}
COMPARE: Options = {
    **EVERY_STUDY,
    **DRIVING,
    **KEPT,
    "episodes": Annotated[Count, Option(help="For each predictor and scenario. Default 50.")],
    "cells": Annotated[
        bool | None, Option(help="Drive every cell of a road test's grid, and map the result.")
    ],
    "blame": Annotated[bool | None, Option(help="Run each crash again to find its cause. On by default.")],
    "caution": Cautions,
    "equal_caution": EqualCaution,
    "budget": Budget,
    "risk_weight": RiskWeight,
    "delay": Delay,
    "against": Against,
}
BENCHMARK: Options = {
    "predictor": Predictor,
    "planner": Annotated[
        list[str] | None, Option(help="Test your planner beside the shipped ones, on one predictor.")
    ],
    "quick": Annotated[bool | None, Option(help="About a tenth of the suite.")],
    "part": Annotated[
        list[str] | None, Option(help="everyday, congested, lane-changes, emergencies or a39. Default: all.")
    ],
    "explain": Annotated[
        bool | None, Option(help="Also measure what its filter, horizon, neighbours and modes are worth.")
    ],
    "suite_version": Annotated[
        Count, Option(help="3 by default. 1 and 2 have fewer parts.", rich_help_panel=_TRAFFIC)
    ],
    **{name: EVERY_STUDY[name] for name in ("data", "recordings", "units", "columns", "rate", "device")},
    "seed": Annotated[
        Count,
        Option(
            help="Other seeds than the suite's own, to which no stored result applies.",
            rich_help_panel=_TRAFFIC,
        ),
    ],
    **KEPT,
    "workers": Annotated[
        Count, Option(help="Local processes. Default: one for each core, up to 8.", rich_help_panel=_RUNNING)
    ],
    "against": Against,
}
SCORE: Options = {
    **EVERY_STUDY,
    **KEPT,
    "protocol": Protocol,
    "split": Annotated[Text, Option(help="all, train, val or test (default).")],
    "samples": Annotated[Count, Option(help="Score only this many, evenly spread.")],
    "episodes": Annotated[Count, Option(help="Generated for each --scenario. Default 20.")],
}
STRESS: Options = {
    **EVERY_STUDY,
    **DRIVING,
    **KEPT,
    "search": Annotated[Texts, Option(help="noise, scenes or requirement. Default: the first two.")],
    "vary": Annotated[
        Texts, Option(help="For a requirement: a setting of the sensor and its range, as in range_m=20:150.")
    ],
    "map": Annotated[bool | None, Option(help="Search the two settings of --vary together.")],
    "limit": Annotated[Number, Option(help="The collision rate to stay under. Default 0.25.")],
    "scales": Annotated[Texts, Option(help="The noise scales to try. Default 0,1,2,4,8.")],
    "episodes": Annotated[Count, Option(help="Per noise scale, and per round. Default 100.")],
    "rounds": Annotated[Count, Option(help="Of the search for scenes or a requirement. Default 6.")],
}
TRAINING_DATA: Options = {
    "data": Annotated[Texts, Option(help="Recordings, of which the training split is used.")],
    "tracks": Annotated[Texts, Option(help="Recordings whose tracks lack their neighbours.")],
    "platoons": Annotated[Texts, Option(help="Recordings of one lane, without the first car's leader.")],
    "scenario": Annotated[Texts, Option(help="Families of generated traffic, or 'random'.")],
    "episodes": Annotated[Count, Option(help="Generated for each family. Default 400.")],
    "real_share": Annotated[Number, Option(help="Of each batch, when both kinds are given. Default 0.5.")],
    "sensor": Annotated[Texts, Option(help="Sensors to see the data through. Default: mixed.")],
    "noise_scale": Annotated[Texts, Option(help="One scale, or LOW,HIGH. Mixed sensors: 0.4,2.4.")],
    "driver": Annotated[Text, Option(help="A predictor that the ego plans on in generated traffic.")],
    "overwrite": Annotated[bool | None, Option("--overwrite", help="Replace a finished file.")],
    "protocol": Protocol,
    **{name: EVERY_STUDY[name] for name in ("recordings", "units", "columns", "rate", "seed")},
}
TRAIN: Options = {
    "predictor": Annotated[str, Option(help="One of our models, or a .py file with a torch module.")],
    "out": Annotated[
        str, Option(help="The .safetensors file to write. The same command resumes a killed run.")
    ],
    **TRAINING_DATA,
    "preset": Annotated[Text, Option(help="default, or paper for the paper's own settings.")],
    "steps": Annotated[Count, Option(help="Gradient steps. Each model has its default.")],
    "settings": Annotated[Texts, Option("--set", help="A setting of the model or its schedule: NAME=VALUE.")],
    "init": Annotated[Text, Option(help="Fine-tune: 'shipped', or a file of weights.")],
    "device": Device,
}
EXPORT: Options = {
    "out": Annotated[str, Option(help="The .npz or .parquet file to write.")],
    **TRAINING_DATA,
    "split": Annotated[Text, Option(help="train (default) or val.")],
    "samples": Annotated[Count, Option(help="How many scenes. Default 20,000.")],
}
REALISM: Options = {
    "data": Annotated[str, Option(help="A recording.")],
    "drivers": Annotated[
        Texts, Option(help="plain, human, anticipating, cloned, learned or checkpoints. Default: those five.")
    ],
    "split": Annotated[Text, Option(help="all, train, val (default) or test.")],
    "samples": Annotated[Count, Option(help="Drives of each kind of driver. Default 1,000.")],
    "safety_layer": Annotated[bool | None, Option(help="That of learned drivers. On by default.")],
    **{name: EVERY_STUDY[name] for name in ("recordings", "units", "columns", "rate", "seed")},
}
RENDER: Options = {
    **EVERY_STUDY,
    **DRIVING,
    "episode": Annotated[Count, Option(help="The episode's number within the seed. Default 0.")],
    "vehicle": Annotated[Count, Option(help="With --data: the id of the vehicle to take over.")],
    "start": Annotated[Number, Option(help="With --data: when to take over, in seconds of the recording.")],
    "out": Annotated[Text, Option(help="A .mp4, .gif or .png file. Default: a live window.")],
    "at": Annotated[Number, Option(help="The time that a .png shows. Default: the least TTC.")],
    "risk_weight": Annotated[Number, Option(help="Of the sampling planner. Default 100.")],
    "delay": Annotated[Number, Option(help="Seconds from observation to action.")],
}
