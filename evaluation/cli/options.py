"""The command line's options. None stands for the default of the Python function behind the command."""

from typing import Annotated

from typer import Option

Text = str | None
Texts = list[str] | None
Count = int | None
Number = float | None

_TRAFFIC, _SENSING, _RUNNING = "Traffic", "Sensing and driving", "Running"

Predictor = Annotated[
    Texts, Option(help="Names, checkpoints, module:Class or .py files. Add a control as in imm+lag=0.4.")
]
Scenario = Annotated[
    Texts,
    Option(
        help="Families, 'hazards' or 'road-tests'. With --data: "
        "replay, cut-in, hard-brake, lane-change or low-ttc.",
        rich_help_panel=_TRAFFIC,
    ),
]
Data = Annotated[Text, Option(help="Recorded tracks: a file, folder or archive.", rich_help_panel=_TRAFFIC)]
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
    Texts, Option(help="Names, as `simenv list` gives them, or .toml files.", rich_help_panel=_SENSING)
]
NoiseScale = Annotated[
    Texts, Option(help="Multiplies the sensor's faults; 0 is exact. Default 1.", rich_help_panel=_SENSING)
]
Planner = Annotated[
    Texts,
    Option(
        help="sampling (default), idm, a reference driver, human, module:Class or a .py file.",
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
        help="Give each predictor the caution at which it keeps one pace in calm traffic.",
        rich_help_panel=_SENSING,
    ),
]
Budget = Annotated[Number, Option(help="That pace, as calm progress. Default 1.", rich_help_panel=_SENSING)]
Delay = Annotated[
    Text,
    Option(help="Seconds from observation to action, or 'measured'. Default 0.", rich_help_panel=_SENSING),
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
