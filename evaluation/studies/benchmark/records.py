"""One predictor's results on the suite, as a Parquet file: its episodes, with its calibration as metadata."""

import io
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from evaluation.results.conditions import POOLED
from evaluation.results.parts import A39_PART
from evaluation.runs.folder import RunFolder
from evaluation.studies.benchmark.jobs import DRIVES
from evaluation.studies.benchmark.suite import NAME, SCREEN, STORED_IN, Suite
from evaluation.studies.compare import Calibration, Point, read_point
from evaluation.studies.score.summary import estimates
from simenv.risk.cost import ALL_PARTS
from simenv.risk.crashes import Misjudgement

SHIPPED = Path(__file__).with_name("stored")
"""It has a folder for each version of the suite."""
DRAWN = SHIPPED / "scenes.json"
"""What `Suite.drawn` gave when the stored results were made."""
COPIES = "stored"
"""A run folder keeps the stored results that it was ranked among, so that it opens in any later release."""
METADATA = "simenv"
DIGITS = 3
HORIZONS_S = (1, 3, 5)
FORECAST_ERRORS = ("rmse", "nll", "coverage_90")
TEXT = ("family", "error", "manoeuvre")
OF_EVERY_EPISODE = ("episode", "collision", "progress", "phantom_brakes")
OF_HAZARDS = (
    *("at_fault_collision", "off_road", "driving_score", "impact_speed", "min_ttc"),
    *(f"{name}_{each}s" for name in ("samples", *FORECAST_ERRORS) for each in HORIZONS_S),
    *(prefix + name for prefix in ("", "baseline_") for name in Misjudgement._fields),
)
OF_COST_DRIVES = (
    *("episode", "collision", "off_road", "merged", "driving_cost", *ALL_PARTS),
    *("rms_acceleration", "rms_jerk", "mean_speed", "short_headway_share"),
    *(f"{name}_3s" for name in ("samples", "nll", "coverage_90")),
)
OPEN_LOOP_METRICS = {POOLED: ["rmse"], A39_PART.name: ["rmse", "nll", "coverage_90", "lane_change_ap"]}
"""By the set of samples."""


@dataclass(frozen=True)
class Record:
    """The `table` holds all its episodes, under the keys that the `manifest` names."""

    manifest: dict[str, Any]
    table: pl.DataFrame

    @classmethod
    def of(cls, folder: RunFolder, label: str) -> "Record":
        """Of a predictor that was run. It is cut down just as a stored one is, so that the two can tie."""
        run, tables = folder.manifest, {}
        entries = [each for each in run.get("calibration", ()) if each["cell"]["predictor"] == label]
        for entry in entries:
            found, hazards = Calibration.stored(entry), Point(*entry["hazards"])
            for point in (*found.rounds, found.twins, *found.flanks, hazards):
                wanted = (*OF_EVERY_EPISODE, *(OF_HAZARDS if point is hazards else ()))
                tables[point.key] = _kept(read_point(folder, point), wanted).with_columns(
                    key=pl.lit(point.key)
                )
        drives, scored = (
            [each for each in run.get(part, ()) if each["predictor"] == label]
            for part in (DRIVES, "open_loop")
        )
        for each in drives:
            driven = folder.read(each["key"], each["episodes"]).head(each["episodes"])
            # Only takeovers of one recording share their traffic.
            groups = {"cluster": driven["cluster"]} if each.get("part") == A39_PART.name else {}
            tables[each["key"]] = _kept(driven, OF_COST_DRIVES).with_columns(
                key=pl.lit(each["key"]), **groups
            )
        errors = [
            {"scenario": each["scenario"], "sensor": each["sensor"]} | row
            for each in scored
            for row in estimates(
                folder.read(each["key"], each["samples"]).filter(
                    pl.col("metric").is_in(OPEN_LOOP_METRICS[each["scenario"]])
                )
            )
        ]
        manifest = {name: run[name] for name in ("digest", "packages")} | {
            "settings": {name: run["settings"][name] for name in ("suite", "suite_version", "budget")},
            "fingerprint": run["fingerprints"]["predictors"].get(label),
            "calibration": entries,
            DRIVES: drives,
            "open_loop": errors,
        }
        return cls(
            manifest, pl.concat([pl.DataFrame(schema={"error": pl.String}), *tables.values()], how="diagonal")
        )

    @classmethod
    def open(cls, file: Path) -> "Record":
        try:
            content = file.read_bytes()
            manifest = json.loads(pl.read_parquet_metadata(io.BytesIO(content))[METADATA])
            return cls(manifest, pl.read_parquet(content))
        except (OSError, KeyError, ValueError, pl.exceptions.PolarsError) as error:
            raise ValueError(
                f"The stored results in {file} are missing or damaged ({error}). In a run folder, the same "
                "command copies them again."
            ) from error

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        self.table.write_parquet(buffer, compression_level=19, metadata={METADATA: json.dumps(self.manifest)})
        return buffer.getvalue()

    def read(self, key: str, total: int) -> pl.DataFrame:
        return self._by_key[(key,)].head(total)

    @cached_property
    def _by_key(self) -> dict[tuple, pl.DataFrame]:
        exact = self.table.with_columns(pl.col(pl.Float32).cast(pl.Float64).round(DIGITS))
        return exact.partition_by("key", as_dict=True, include_key=False)


def file_name(label: str, quick: bool) -> str:
    return f"{label}{'.quick' * quick}.parquet"


def stored_file(label: str, suite: Suite) -> Path:
    """Where the package keeps the results of the predictor with this `label` on `suite`."""
    return SHIPPED / str(suite.version) / file_name(label, suite.quick)


def stored_records(suite: Suite) -> dict[str, Record]:
    """Those that came with the package, if they were driven in the very episodes of `suite`."""
    records = {label: Record.open(stored_file(label, suite)) for label in STORED_IN[suite.version]}
    if any(each.manifest["digest"] != suite.digest for each in records.values()):
        raise ValueError(
            f"The stored results of {NAME} {suite.version} come from other scenarios, sensors or planners "
            "than these. Has a family been registered under the name of one of the suite's?"
        )
    drawn = json.loads(DRAWN.read_text(encoding="utf-8"))
    if changed := [
        name for name, now in suite.drawn().items() if not np.allclose(now, drawn[name], rtol=1e-6)
    ]:
        raise ValueError(
            f"The scenes of {changed[0]} are not those that the stored results of {NAME} {suite.version} "
            f"were driven in, though the seed is the same. NumPy {np.__version__} may draw other random "
            f"numbers than {records[SCREEN].manifest['packages']['numpy']} did. Install that version, or "
            "give another --seed, which ranks only the predictors that are run."
        )
    return records


def _kept(table: pl.DataFrame, numbers: tuple[str, ...]) -> pl.DataFrame:
    def column(name: str) -> pl.Expr:
        return pl.col(name) if name in table.columns else pl.lit(None).alias(name)

    return table.select(
        *(column(name).cast(pl.String) for name in TEXT),
        *(column(name).cast(pl.Float64).round(DIGITS).cast(pl.Float32) for name in numbers),
    )
