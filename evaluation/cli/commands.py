"""Each command hands its options to the Python function of the same name."""

import sys
from contextlib import redirect_stdout
from importlib import metadata
from typing import Annotated, Any

import typer
from typer import Argument, Option

import evaluation
from evaluation.cli import options as o
from evaluation.cli.arguments import arguments, new_run_folder, with_options
from evaluation.cli.output import GATE_FAILED, finish_gate, print_json, print_result, print_table, say
from evaluation.cli.working import usable_cores, working

MOST_USUAL_WORKERS = 8

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def simenv(version: Annotated[bool, Option("--version", help="Print the version.")] = False) -> None:
    """How safely does a car drive on a predictor's forecasts? List options take commas, or repeat."""
    if version:
        say(metadata.version("highway-simenv"))


@app.command()
@with_options(o.BENCHMARK)
def benchmark(**options: Any) -> None:
    """The standard suite: where your predictor stands among the shipped ones."""
    _study("benchmark", options, workers=min(usable_cores(), MOST_USUAL_WORKERS))


@app.command()
@with_options(o.COMPARE)
def compare(**options: Any) -> None:
    """Closed loop: drive on each predictor's forecasts, and compare the risk."""
    _study("compare", options)


@app.command()
@with_options(o.SCORE)
def score(**options: Any) -> None:
    """Open loop: score forecasts against the recorded future."""
    _study("score", options)


@app.command()
@with_options(o.STRESS)
def stress(**options: Any) -> None:
    """Search for the sensor that a predictor needs, or the noise and the scenes that break it."""
    _study("stress", options)


@app.command("fit-sensor")
def fit_sensor(
    log: Annotated[
        str, Argument(help="A table with the columns id,t,true_x,true_y,x,y, relative to the ego.")
    ],
    out: Annotated[str, Option(help="The .toml file to write. A .png beside it shows the fit.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace those files.")] = False,
    as_json: o.Json = False,
) -> None:
    """Fit a sensor to a log of its detections beside the truth."""
    found = evaluation.fit_sensor(log, out, overwrite=overwrite)
    if as_json:
        print_json(found)
        return
    for note in found["notes"]:
        say(note)
    say(f"Wrote {found['out']}. Give it as --sensor. {found['plot']} shows it beside the log.")


@app.command()
def check(
    predictor: Annotated[str, Argument(help="A .py or .onnx file, or any other predictor.")],
    device: o.Device = None,
    as_json: o.Json = False,
) -> None:
    """Find the usual mistakes in a predictor: units, axes, origin and the like. Exits with 1 on a finding."""
    with working():
        findings = evaluation.check(predictor, device or "auto")
    if as_json:
        print_json({"findings": findings.to_dicts()})
    else:
        say("\n\n".join(f"{kind}: {message}" for kind, message in findings.rows()) or "No mistake was found.")
    if len(findings):
        raise typer.Exit(GATE_FAILED)


@app.command()
@with_options(o.TRAIN)
def train(**options: Any) -> None:
    """Fit one of our models, or your own torch module, on recordings, generated traffic or both."""
    given, out = arguments(evaluation.train, options), options["out"]
    if "steps" in given:
        given["settings"] = given.get("settings", {}) | {"steps": given.pop("steps")}
    with working():
        losses = evaluation.train(**given, progress=True)
    from evaluation.training.fitting import changes_in, name_with_weights

    changes = changes_in(out)
    if options["as_json"]:
        errors = [each._asdict() for each in changes]
        found = {"validation_losses": losses["validation_loss"].to_list(), "validation_errors": errors}
        print_json({"checkpoint": out} | found)
        return
    for each in changes:
        say(f"{each}{' It got no better.' * each.no_better}")
    say(f"Wrote {out}. Give {name_with_weights(options['predictor'], out)} as --predictor.")


@app.command()
@with_options(o.EXPORT)
def export(**options: Any) -> None:
    """Write the training data to a file, for a training loop of your own."""
    with working():
        shapes = evaluation.export(**arguments(evaluation.export, options), progress=True)
    if options["as_json"]:
        print_json({"out": options["out"], "shapes": shapes})
    else:
        say(
            "\n".join(
                [f"Wrote {options['out']}:", *(f"  {name} {list(each)}" for name, each in shapes.items())]
            )
        )


@app.command()
@with_options(o.REALISM)
def realism(**options: Any) -> None:
    """How much like the drivers of a recording do the simulated ones drive?"""
    with working():
        rows = evaluation.realism(**arguments(evaluation.realism, options))
    if options["as_json"]:
        print_json({"rows": rows.to_dicts()})
        return
    from evaluation.reporting.realism import KEY, realism_tables

    for title, table in realism_tables(rows).items():
        say(title)
        print_table(table)
    say(KEY)


@app.command()
@with_options(o.RENDER)
def render(**options: Any) -> None:
    """Watch one episode in a window, or write it to a file."""
    given, out = arguments(evaluation.render, options), options["out"]
    with working():
        rows = evaluation.render(**given).to_dicts()
    if options["as_json"]:
        print_json(({"rows": rows} if rows[1:] else rows[0]) | {"out": out})
        return
    say("\n".join(map(_outcome, rows)) + (f" Wrote {out}." if out else ""))


def _outcome(row: dict[str, Any]) -> str:
    ending = (
        f"Collision after {row['collision_time_s']:.1f} s"
        if row["collision"]
        else "Off the road"
        if row["off_road"]
        else f"No collision, least TTC {row['min_ttc']:.1f} s"
    )
    named = f"{row['predictor']}: " if "predictor" in row else ""
    return f"{named}{ending}, progress {row['progress']:.2f}, driving cost {row['driving_cost']:.2f}."


@app.command()
def report(run: Annotated[str, Argument(help="A run folder.")], as_json: o.Json = False) -> None:
    """Rebuild the report of a run folder."""
    evaluation.report(run)
    print_result(evaluation.open_run(run), as_json, None)


@app.command()
def gate(
    run: Annotated[str, Argument(help="A run folder.")],
    require: o.Require = None,
    against: o.Against = None,
    as_json: o.Json = False,
) -> None:
    """Check a finished run, and exit with 1 if it fails."""
    checks = evaluation.gate(run, require or (), against)
    if as_json:
        print_json({"gate": checks.to_dicts()})
    finish_gate(checks, quiet=as_json)


@app.command()
def download(
    name: Annotated[str, Argument(help="a39, which is five minutes of a German motorway.")],
    source: Annotated[
        o.Text, Option("--from", help="The wheel or the archive in it, for a machine without a network.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Fetch real traffic into the cache. Its name then works as --data."""
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        path = evaluation.download(name, source)
    if as_json:
        print_json({"name": name, "path": str(path)})
    else:
        say(f"The tracks are in {path}. Give --data {name} to use them.")


@app.command()
def inspect(
    path: Annotated[str, Argument(help="A file, folder or archive, or a39.")],
    recordings: o.Recordings = None,
    units: o.Units = None,
    columns: o.Columns = None,
    rate: o.Rate = None,
    plot: Annotated[o.Text, Option(help="Draw the tracks and lanes in this .png, .svg or .pdf file.")] = None,
    as_json: o.Json = False,
) -> None:
    """What a recording holds, and what cleaning did to it."""
    found = evaluation.inspect(**arguments(evaluation.inspect, locals()))
    if as_json:
        print_json(found)
        return
    named = ", ".join(
        f"{name} ({lanes} lanes)" for name, lanes in zip(found["names"], found["lanes"], strict=True)
    )
    lines = {
        "Format": found["format"],
        "Recordings": named,
        "Rows": f"{found['rows']:,}",
        "Vehicles": f"{found['vehicles']:,}",
        "Duration": f"{found['duration_s']:,.1f} s",
        "Mean speed": f"{found['mean_speed_mps']:.2f} m/s",
        "Dropped": "; ".join(f"{n:,} rows: {why}" for why, n in found["dropped"].items()) or "nothing",
    }
    for name, value in lines.items():
        say(f"{name:11} {value}")
    for name, each in found["distortion"].items():
        say(
            f"Distortion  The cameras stretched {name} by {each['rms']:.1%} (RMS), and by "
            f"{each['largest']:.1%} at most. That was removed."
        )
    for note in found["notes"]:
        say(f"Note        {note}")


@app.command("list")
def list_choices(as_json: o.Json = False) -> None:
    """Predictors, scenarios, sensors, planners and protocols."""
    found = evaluation.choices()
    if as_json:
        print_json(found)
        return
    for kind, names in found.items():
        say(f"{kind.capitalize():11} {', '.join(names)}")


def _study(command: str, options: dict[str, Any], **defaults: object) -> None:
    function, require, against = (
        getattr(evaluation, command),
        options["require"] or (),
        options.get("against"),
    )
    given = {"out": new_run_folder(command), "progress": True} | defaults | arguments(function, options)
    # A mistake in the gate should not wait for the end of a long run.
    if require:
        from evaluation.commands.gate import Condition

        for text in require:
            Condition.parse(text)
    earlier = against and evaluation.open_run(against)
    try:
        with working(suite=command == "benchmark"):
            result = function(**given)
    except KeyboardInterrupt:
        say(f"Interrupted. The same command with --out {given['out']} carries on.", error=True)
        raise
    print_result(
        result, options["as_json"], evaluation.gate(result, require, earlier) if require or earlier else None
    )
    if result.scored_nothing:
        raise ValueError("Nothing was scored: no predictor gave a forecast that could be measured.")
