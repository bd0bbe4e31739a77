"""Makes the stored results: python -m evaluation.studies.benchmark.storing FOLDER WORKERS [PREDICTOR ...]

Each run is kept in FOLDER, so that the same command carries on after an interruption.
"""

import json
import sys
from pathlib import Path

from evaluation.studies.benchmark import plan
from evaluation.studies.benchmark.description import Benchmark
from evaluation.studies.benchmark.records import DRAWN, Record, stored_file
from evaluation.studies.benchmark.suite import SCREEN, SEED, STORED, Suite


def store(label: str, quick: bool, folder: Path, processes: int) -> None:
    """Runs the predictor with this `label` in `folder`, on so many `processes`, and stores its results."""
    out = folder / f"{label}{'.quick' * quick}"
    suite = Suite(
        label,
        quick=quick,
        seed=SEED,
        device="cpu",
        batch=Benchmark.batch,
        workers=processes,
        out=out,
        progress=True,
    )
    file = stored_file(label, suite)
    with suite.running() as workers:
        if suite.chosen != suite.asked_for:
            raise FileNotFoundError("The stored results need the A39. Run `simenv download a39` first.")
        list(plan.run(workers))
        file.parent.mkdir(exist_ok=True)
        file.write_bytes(Record.of(workers.folder, label).to_bytes())
    print(f"Wrote {file}", flush=True)


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    folder, processes, *labels = sys.argv[1:]
    DRAWN.write_text(json.dumps(Suite(SCREEN, seed=SEED).drawn()) + "\n", encoding="utf-8")
    for quick in (True, False):
        for label in labels or STORED:
            store(label, quick, Path(folder), int(processes))


if __name__ == "__main__":
    main()
