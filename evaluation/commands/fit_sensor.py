"""`simenv fit-sensor`."""

from pathlib import Path
from typing import Any

from evaluation.inputs import PathLike, require_new
from evaluation.reporting.sensor_plot import plot_fit
from evaluation.training.sensor_fit import ENOUGH_VEHICLES, fit
from scenarios.checks import require_choice
from scenarios.recordings.detections import read_detections
from simenv.sensors.presets import as_toml


def fit_sensor(log: PathLike, out: PathLike, *, overwrite: bool = False) -> dict[str, Any]:
    """Fit a sensor to a log of its detections beside the truth, and draw the two side by side.

    Args:
        log: A table with the columns `id,t,true_x,true_y,x,y`, in seconds and in metres from the ego. A miss
            has no `x` and `y`, and a false detection no truth.
        out: The .toml file to write. The picture is a .png of the same name.
        overwrite: Replace those files if they exist.

    Returns:
        The two paths as `out` and `plot`, the log's and the fit's figures for `bands` of range, and `notes`
        on where the log is too thin.
    """
    path = Path(out).expanduser()
    require_choice("file type", path.suffix.lower(), (".toml",))
    for each in (path, picture := path.with_suffix(".png")):
        require_new(each, overwrite)
    found = fit(read_detections(log), path.stem)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"# {each}\n" for each in found.notes) + as_toml(found.sensor), encoding="utf-8")
    plot_fit(found.bands, found.correlations, ENOUGH_VEHICLES, picture)
    return {"out": str(path), "plot": str(picture), "bands": found.bands.to_dicts(), "notes": found.notes}
