"""Fits `rear-end` and `real-cut-in` again: python -m scenarios.road_tests.fit FOLDER

The folder holds quadris_incidents.csv, tno_cut_ins.csv, tno_cut_in_series.csv and safety_pilot_cut_ins.csv.
"""

import json
import re
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.road_tests.copula import FITTED, Copula
from scenarios.road_tests.profiles import Profile, Profiles
from scenarios.road_tests.real_cut_in import MOST_EGO_MPS, TAIL_TTC_S
from scenarios.road_tests.rear_end import HIGHWAY_MPS, OF_THE_PROFILE, to_parameters
from scenarios.road_tests.road_test import LANE_M
from scenarios.road_tests.tables import read_events

Columns = dict[str, np.ndarray]

TNO_COLUMNS = (
    "event",
    "duration",
    "dx_start",
    "dx_mid",
    "v_target_mid",
    "v_ego_mid",
    "vy_peak",
    "a_target_mean",
)
LEAST_DURATION_S, MOST_ACCELERATION, MOST_LATERAL_MPS = 2.0, 4.0, 4.0
"""Past these an event is taken for a fault of the tracker."""
PATH_STEPS = 12
CREDIT = (
    "Fitted to QUADRIS (Wu, Flannagan, Sander and Bärgman), TNO's cut-ins (de Gelder et al.) and the "
    "Michigan Safety Pilot's cut-ins (Zhao et al.), all under the MIT licence."
)


def highway_profiles(folder: Path) -> tuple[list[Profile], np.ndarray]:
    profiles = Profiles.read(folder / "quadris_incidents.csv")
    fast = np.array([each.speed >= HIGHWAY_MPS for each in profiles.rows])
    return [profiles.rows[index] for index in np.flatnonzero(fast)], np.array(profiles.weights)[fast]


def harmless_cut_ins(folder: Path) -> Columns:
    table = read_events(folder / "tno_cut_ins.csv", TNO_COLUMNS)
    kept = (table["duration"] >= LEAST_DURATION_S) & (table["dx_start"] > 0)
    kept &= (np.abs(table["a_target_mean"]) < MOST_ACCELERATION) & (table["vy_peak"] < MOST_LATERAL_MPS)
    table = {name: values[kept] for name, values in table.items()}
    return {
        "event": table["event"],
        "speed_mps": table["v_ego_mid"],
        "faster_mps": table["v_target_mid"] - table["v_ego_mid"],
        "time_gap_s": table["dx_mid"] / table["v_ego_mid"],
        "lateral_speed_mps": table["vy_peak"],
    }


def closing_cut_ins(folder: Path) -> Columns:
    """The tail, without repeated rows or those that would have the ego faster than any of ours."""
    table = read_events(folder / "safety_pilot_cut_ins.csv", ("v_lead_mps", "closing_mps", "range_m"))
    lead, closing, gap = np.unique(np.column_stack(list(table.values())), axis=0).T
    kept = (gap < TAIL_TTC_S * closing) & (lead + closing <= MOST_EGO_MPS)
    return {
        "speed_mps": (lead + closing)[kept],
        "closing_mps": closing[kept],
        "ttc_s": gap[kept] / closing[kept],
    }


def lateral_path(folder: Path, events: Columns) -> list[list[float]]:
    """From the median lateral speed at each distance from the ego, as a share of each event's peak."""
    series = read_events(folder / "tno_cut_in_series.csv", ("event", "t", "dy"))
    moved, shares = [], []
    for event, peak in zip(events["event"], events["lateral_speed_mps"], strict=True):
        t, dy = (series[name][series["event"] == event] for name in ("t", "dy"))
        moved.append(LANE_M - dy * np.sign(dy[0]))
        shares.append(np.gradient(moved[-1], t) / peak)
    edges = np.linspace(0.0, LANE_M, PATH_STEPS + 1)
    bins, pooled = np.digitize(np.concatenate(moved), edges) - 1, np.concatenate(shares)
    speeds = np.array([np.median(pooled[bins == each]) for each in range(PATH_STEPS)])
    times = (np.diff(edges) / (speeds / speeds.max())).cumsum()
    return np.column_stack([np.append(0.0, times), edges]).round(3).tolist()


def fit(folder: Path) -> dict[str, Any]:
    def copula(table: Columns, *names: str) -> dict[str, Any]:
        return asdict(Copula.fit({name: table[name] for name in names}, np.ones(len(table[names[0]]))))

    profiles, weights = highway_profiles(folder)
    rows = [to_parameters(each) for each in profiles]
    leaders = Copula.fit({name: np.array([row[name] for row in rows]) for name in OF_THE_PROFILE}, weights)
    harmless, tail = harmless_cut_ins(folder), closing_cut_ins(folder)
    cut_ins = {
        "harmless": copula(harmless, "speed_mps", "faster_mps", "time_gap_s"),
        "lateral": copula(harmless, "lateral_speed_mps"),
        "path": lateral_path(folder, harmless),
        "tail": copula(tail, "speed_mps", "closing_mps"),
        "ttc_power": round(float(-1.0 / np.log(tail["ttc_s"] / TAIL_TTC_S).mean()), 3),
    }
    return {"credit": CREDIT, "rear-end": asdict(leaders), "real-cut-in": cut_ins}


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    text = json.dumps(fit(Path(sys.argv[1])), indent=1, ensure_ascii=False)
    FITTED.write_text(
        re.sub(r"(?<=[\d,\[])\s+(?=[-\d])|(?<=\d)\s+(?=\])", " ", text) + "\n", encoding="utf-8"
    )
    print(f"Wrote {FITTED}")


if __name__ == "__main__":
    main()
