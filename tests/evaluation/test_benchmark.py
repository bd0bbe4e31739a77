import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from matplotlib.figure import Figure
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

from evaluation import benchmark, gate, open_run, report
from evaluation.cli import app
from evaluation.reporting.standings import benchmark_plots
from evaluation.results.parts import PARTS_IN
from evaluation.runs.folder import RunFolder
from evaluation.studies.benchmark import description, records
from evaluation.studies.benchmark.correlations import against_the_real_road
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.jobs import Hazards
from evaluation.studies.benchmark.lineup import Lineup
from evaluation.studies.benchmark.records import SHIPPED, Record
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.benchmark.suite import Suite
from evaluation.studies.compare.equal_caution import Sizes
from evaluation.studies.driving.misjudgements import misjudgements

MINE = """
from dataclasses import replace
from predictors import make_predictor

class Mine:
    def __init__(self):
        self.inner = make_predictor("kalman-cv")
    def predict(self, observation):
        return self.inner.predict(observation)

class Broken(Mine):
    def predict(self, observation):
        forecast = super().predict(observation)
        return replace(forecast, means=forecast.means * float("nan"))
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory, table_file):
    """It is interrupted once, and carried on."""
    folder = tmp_path_factory.mktemp("benchmark")
    (folder / "mine.py").write_text(MINE)
    # The test vehicles have the largest ids, and need leaders to follow.
    pl.read_csv(table_file).with_columns(id=13 - pl.col("id")).write_csv(folder / "traffic.csv")
    given = {f"{folder}/mine.py:{name}" for name in ("Mine", "Broken")}
    options = {
        "predictor": sorted(given),
        "quick": True,
        "explain": True,
        "data": folder / "traffic.csv",
        "out": folder / "run",
    }
    together, keys = Hazards.run_together, []

    def stopping(job, study, shards):
        keys.extend(each.job.key for each in shards if isinstance(study, Suite))
        if len(keys) > 40 and None not in keys:
            keys[-len(shards) :] = [None]
            raise KeyboardInterrupt
        return together(job, study, shards)

    with pytest.MonkeyPatch.context() as patch:
        # What is not the suite itself is cut down.
        patch.setattr(Sizes, "of", lambda *arguments: Sizes(1, 1, 1, 1))
        patch.setattr(description, "BESIDE", ("imm",))
        patch.setattr("evaluation.studies.benchmark.plan.least_time", lambda study, label: 0.001)
        patch.setattr("evaluation.commands.compare.keep_replays", lambda workers, result: None)
        patch.setattr(Figure, "savefig", lambda *arguments, **options: None)
        patch.setattr(Hazards.__base__, "run_together", stopping)
        with pytest.raises(KeyboardInterrupt):
            benchmark(**options | {"data": None})
        with pytest.raises(ValueError, match="unfinished"):
            open_run(folder / "run")
        before = set(keys)
        keys[:] = [None]
        result = benchmark(**options)
    assert before & set(keys) == {None}
    return result


def stored_entrant(label, quick):
    return Entrant(
        label, Record.open(SHIPPED / "3" / records.file_name(label, quick)), list(PARTS_IN[3]), True
    )


def line_of(result, ending):
    return result.tables["scorecard"].filter(pl.col("predictor").str.ends_with(ending)).row(0, named=True)


def test_a_shipped_predictor_in_a_users_file_ties_with_its_stored_self(run):
    mine, stored = line_of(run, ":Mine"), line_of(run, "kalman-cv")
    assert (mine["stored"], stored["stored"]) == (False, True)
    assert "kalman-cv" in mine["tied_with"]
    rivals = next(each for each in run.verdict if each.startswith(f"In emergencies {mine['predictor']}"))
    assert "kalman-cv" in rivals.partition("cannot be told apart from")[2]
    assert mine["everyday_tier"] == stored["everyday_tier"]
    for name in (
        "collision_rate",
        "calm_progress",
        "rmse_3s",
        "coverage_90_3s",
        "everyday_gain",
        "congested_gain",
        "lane_changes_gain",
        "sensed_rmse_5s",
    ):
        assert mine[name] == pytest.approx(stored[name], abs=0.005)
    headline = run.rows.filter(scenario="all", sensor="all", planner="all", metric="collision_rate")
    own = run.episodes.filter("avoidable", predictor=mine["predictor"])["collision"]
    assert headline.filter(predictor=mine["predictor"]).select("value", "n").row(0) == (own.mean(), len(own))


def test_a_predictor_that_fails_is_named_and_not_ranked(run):
    broken = line_of(run, ":Broken")
    assert (broken["status"], broken["rank"], broken["collision_rate"]) == ("failed", None, None)
    assert run.tables["scorecard"]["predictor"][-1] == broken["predictor"]
    assert any("Broken failed in" in each and "NaN" in each for each in run.verdict)
    checks = gate(run, "collision_rate<0.5")
    assert checks.filter("passed")["check"].str.contains("Mine, all").to_list() == [True]
    assert not checks["passed"].all()


def test_a_predictor_that_was_given_the_truth_is_a_marked_bound(run, tmp_path):
    folder, label = shutil.copytree(run.path, tmp_path / "run"), line_of(run, ":Mine")["predictor"]
    (folder / "manifest.json").write_text(json.dumps(run.manifest | {"privileged": [label]}))
    marked = open_run(folder)
    assert [line_of(marked, ":Mine")[name] for name in ("status", "rank", "privileged")] == [
        "bound",
        None,
        True,
    ]
    assert f"{label} (sees the truth)" in marked.summary["Predictor"]


def check_of(new, old, metric):
    return gate(new, against=old).row(
        by_predicate=pl.col("check").str.ends_with(f":Mine, the whole suite: {metric} no worse")
    )


def test_a_benchmark_is_held_against_an_earlier_one(run):
    own = run.episodes.filter(pl.col("predictor").str.ends_with(":Mine"))
    crashing = own.with_columns(collision=pl.max_horizontal("collision", 1.0 * (pl.col("episode") == 0)))
    good, bad = (replace(run, episodes=each) for each in (own, crashing))
    for new, old, outcome in ((good, good, "no clear change"), (good, bad, "better"), (bad, good, "worse")):
        _, found, passed = check_of(new, old, "collision_rate")
        assert (found.rpartition("), ")[2], passed) == (outcome, outcome != "worse")
    assert gate(good, against=good)["check"].str.contains("lane-changes: driving_cost").any()
    costs = run.tables["everyday_episodes"]
    dearer = replace(
        good, tables=run.tables | {"everyday_episodes": costs.with_columns(pl.col("driving_cost") * 1.05)}
    )
    assert not check_of(dearer, good, "driving_cost")[2]
    assert (
        "--against"
        in CliRunner().invoke(app, ["benchmark", "--help"], env={"COLUMNS": "200", "NO_COLOR": "1"}).stdout
    )


def test_a_benchmark_is_held_against_one_of_version_1(run):
    own = replace(run, episodes=run.episodes.filter(pl.col("predictor").str.ends_with(":Mine")))
    check, found, _ = gate(own, against=Path(__file__).parents[1] / "released" / "second" / "benchmark").row(
        -1
    )
    assert check.endswith("collision_rate no worse") and found.endswith("no clear change")


def test_a_steady_forecast_is_later_than_the_baseline_on_the_same_tracks(run):
    why = run.tables["misjudgements"].filter(pl.col("predictor").str.ends_with(":Mine"), manoeuvre="braking")
    assert why["speed_error"].item() > why["baseline_speed_error"].item() > 0
    # The quick suite has too few such crashes to show the delay.
    whole = stored_entrant("kalman-cv", quick=False).hazards
    why = misjudgements(whole).filter(manoeuvre="braking")
    assert why["late_s"].item() > why["baseline_late_s"].item()


def test_recordings_add_open_loop_error_and_replay(run):
    own = run.rows.filter(pl.col("predictor").str.ends_with(":Mine"))
    assert own.filter(scenario="traffic.csv", metric="rmse")["horizon_s"].to_list() == [1, 2, 3, 4, 5]
    assert own.filter(scenario="replay", metric="collision_rate")["n"].item() == 20
    following = own.filter(scenario="following", metric="driving_cost")
    pooled = run.tables["following"].filter(pl.col("predictor").str.ends_with(":Mine")).row(0, named=True)
    assert following["sensor"].to_list() == ["kitti-lidar", "doppler-radar"]
    assert (pooled["driving_cost"], pooled["n"]) == pytest.approx((following["value"].mean(), 20))


def test_the_gain_is_the_share_of_the_way_from_the_baseline_to_the_oracle(run):
    pooled = run.rows.filter(scenario="all", sensor="all", planner="all")
    cost = dict(pooled.filter(metric="driving_cost").select("predictor", "value").rows())
    label = line_of(run, ":Mine")["predictor"]
    gain = pooled.filter(metric="everyday_gain", predictor=label).row(0, named=True)
    assert gain["value"] == pytest.approx((cost["imm"] - cost[label]) / (cost["imm"] - cost["oracle"]))
    assert gain["low"] < gain["value"] < gain["high"] and gain["n"] == 180
    assert line_of(run, "kalman-attention")["everyday_gain_low"] > 0


def test_explain_finds_that_a_steady_filter_has_no_horizon_or_modes(run):
    worths = dict(run.tables["explanation"].select("part", "value").rows())
    assert [worths[each] for each in ("horizon", "modes")] == pytest.approx([0, 0], abs=0.03)
    # Inside the user's class, it starts new tracks from the speed of their neighbours.
    assert worths["neighbours"] > 0.1
    assert abs(worths["filter"]) > 0.005
    assert any(each.startswith("What the parts of") for each in run.verdict)


def test_the_answers_name_the_scenario_with_the_most_crashes(run):
    label = line_of(run, ":Mine")["predictor"]
    rates = (
        run.episodes.filter("avoidable", predictor=label)
        .group_by("scenario", maintain_order=True)
        .agg(pl.col("collision").mean())
    )
    scenario, rate = rates.sort("collision", descending=True, maintain_order=True).row(0)
    own = run.tables["answers"].filter(predictor=label)
    assert own["question"].n_unique() == 3
    assert f"It crashes most in {scenario}: {rate:.0%} (imm:" in " ".join(own["answer"])


def test_a_finding_of_check_is_named_and_comes_first_in_the_advice(run, tmp_path):
    folder, label = shutil.copytree(run.path, tmp_path / "run"), line_of(run, ":Mine")["predictor"]
    findings = [{"predictor": label, "kind": "units", "message": "Feet."}]
    (folder / "manifest.json").write_text(json.dumps(run.manifest | {"findings": findings}))
    firsts = (
        open_run(folder)
        .tables["answers"]
        .filter(predictor=label)
        .unique("question", keep="first", maintain_order=True)["answer"]
    )
    assert "units" in firsts[1] and "simenv check" in firsts[2]


def test_the_grids_of_collisions_are_in_per_cent(run, monkeypatch):
    monkeypatch.setattr("evaluation.reporting.standings.rendered", lambda figure: figure)
    grid = next(each for each in benchmark_plots(run) if each.title == "Collisions in each scenario").image
    rates = run.episodes.filter("avoidable").group_by("predictor", "scenario").agg(pl.col("collision").mean())
    shown = max(float(each.get_text()) for each in grid.axes[0].texts if each.get_text())
    assert shown == pytest.approx(100 * rates["collision"].max(), abs=0.06)


def check_in_a_browser(file):
    """A laptop's first screen has the three answers and the chart, and a phone does not scroll sideways."""
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not installed.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.set_viewport_size({"width": 1366, "height": 768})
        page.goto(file.as_uri())
        for part in (page.locator(".answer").nth(2), page.locator(".first img")):
            assert part.bounding_box()["y"] + part.bounding_box()["height"] < 768
        page.set_viewport_size({"width": 375, "height": 667})
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_the_folder_opens_without_the_packages_results_and_its_page_leads_with_the_answers(
    run, tmp_path, monkeypatch
):
    folder = shutil.copytree(run.path, tmp_path / "run")
    monkeypatch.setattr(records, "SHIPPED", tmp_path)
    assert_frame_equal(open_run(folder).rows, run.rows)
    page = report(folder).read_text()
    assert (
        page.index('id="answers"')
        < page.index('id="scorecard"')
        < page.index('id="verdict"')
        < page.index("Why it crashed")
    )
    assert "German Aerospace Center" in page and "imm+keep_lane" in page
    chart = folder / "figures" / "collisions-against-everyday-gain"
    assert (
        b"<svg" in chart.with_suffix(".svg").read_bytes()
        and chart.with_suffix(".png").read_bytes()[1:4] == b"PNG"
    )
    assert chart.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert "Everyday gain" in (folder / "tables" / "summary.tex").read_text()
    check_in_a_browser(folder / "report.html")
    assert json.loads(json.dumps(run.to_json(), allow_nan=False))["scorecard"][0]["rank"] == 1
    (folder / "stored" / "imm.quick.parquet").write_bytes(b"PAR1")
    with pytest.raises(ValueError, match=r"imm\.quick\.parquet are missing or damaged"):
        open_run(folder)


def test_a_crash_starts_playing_just_before_it_and_its_command_shows_it_again(run, tmp_path):
    side = json.loads((run.path / "replays.json").read_text())["episodes"][0]["sides"][0]
    assert 0 < len(side["frames"]) - side["start"] <= 5 * 7 + 2
    assert side["timeline"][-1][2] == 0.0 < side["timeline"][side["start"]][2]
    shown = CliRunner().invoke(app, [*shlex.split(side["command"])[1:], "--json", f"--out={tmp_path}/a.png"])
    assert side["outcome"] == f"crash at {json.loads(shown.stdout)['impact_speed']:.1f} m/s"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "at least one predictor"),
        ({"predictor": "imm", "quick": "yes"}, "quick must be"),
        ({"predictor": "imm", "suite_version": 4}, "suite_version must be"),
        ({"predictor": "imm", "suite_version": 1, "explain": True}, "version 1 of the suite does not have"),
        ({"predictor": "imm", "part": "urban"}, "Choose from: everyday, congested"),
        ({"predictor": "imm", "part": "a39", "suite_version": 2}, "Choose from: everyday, emergencies"),
        ({"predictor": "imm", "part": "congested", "explain": True}, "name that among the parts"),
        ({"predictor": "imm,grip", "planner": "idm"}, "takes one predictor"),
        ({"planner": "idm", "part": "a39"}, "simenv download a39"),
        ({"predictor": "imm", "seed": 2**31}, "seed must be"),
        ({"predictor": "imm", "units": "feet"}, "only with data"),
        ({"predictor": {"oracle": "imm"}}, "name of the bound"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        benchmark(**options, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_without_the_download_the_stored_rows_of_the_a39_show_and_the_users_gives_the_command(run):
    column = dict(run.summary.select("Predictor", "A39 gain").rows())
    assert column[line_of(run, ":Mine")["predictor"]] == "simenv download a39"
    assert (column["imm"], column["oracle"]) == ("+0.00", "+1.00")
    assert line_of(run, "constant-velocity")["a39_error_ratio"] == 1.0
    assert 0.8 < line_of(run, "kalman-attention")["a39_error_ratio"] < 0.9


def test_a_takeover_that_the_oracle_crashes_in_is_left_out_and_groups_of_traffic_count_once(run):
    lineup = Lineup(RunFolder.open(run.path), ["a39"], run.manifest["stored"])
    drives = lineup.entrants["oracle"].drives["a39"]
    assert drives.table["collision"].sum() == 80 - len(drives.values("collision", Subset())) > 0
    assert 10 < len(set(drives.clusters(Subset()))) < 40


def test_two_orders_that_are_reversed_correlate_negatively(run):
    lineup = Lineup(
        RunFolder.open(run.path), ["everyday", "a39"], ["oracle", "imm", "grip", "saknn", "iaknn"]
    )
    for place, each in enumerate(lineup.entrants.values()):
        for way, drives in zip((1, -1), each.drives.values(), strict=False):
            wobble = 0.01 * ((pl.int_range(pl.len()) + place) % 3)
            drives.table = drives.table.with_columns(driving_cost=10 + way * place + wobble)
    assert against_the_real_road(lineup).rows() == [("everyday", -1.0, -1.0, -1.0, 4, 0, 6)]


def test_the_log_has_the_time_left_and_each_parts_answer_with_the_cheapest_first(run):
    log = (run.path / "progress.log").read_text()
    places = [log.index(f":Mine. {each}: it") for each in ("Lane changes", "Everyday driving", "Emergencies")]
    assert places == sorted(places)
    assert re.search(r"% of the run is done, about \d+ (s|min) left", log)


def test_the_console_gets_a_few_sentences(run):
    *_, stands, fails, advice, worth = run.tables["brief"]["sentence"]
    own = [stands, fails, advice]
    assert worth.startswith("What the parts of")
    assert [each.partition("?")[0].split()[:2] for each in own] == [["Where", "does"]] * 2 + [
        ["What", "should"]
    ]
    assert all(each.count(": its gain") + each.count(": it collides") <= 3 for each in own)


def test_one_part_can_be_run_alone_and_another_added(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.studies.benchmark.plan.least_time", lambda study, label: 0.001)
    monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)
    options = ["benchmark", "--quick", "--predictor=kalman-cv", "--workers=1", f"--out={tmp_path}"]
    first = CliRunner().invoke(app, [*options, "--part=congested", "--require=congested_gain<0"])
    assert first.exit_code == 0 and "Congested gain" in first.stdout and "Collisions" not in first.stdout
    assert CliRunner().invoke(app, [*options, "--part=lane-changes"]).exit_code == 0
    assert open_run(tmp_path).tables["parts"].select("part", "episodes").rows() == [
        ("congested", 144),
        ("lane-changes", 60),
    ]


def test_a_users_planner_drives_the_suites_episodes_beside_the_shipped_ones(tmp_path, monkeypatch):
    def coast(observation):
        return [-0.1, 0.0]

    monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)
    monkeypatch.setattr("evaluation.commands.compare.keep_replays", lambda workers, result: None)
    monkeypatch.setattr("evaluation.studies.benchmark.planners.SHIPPED", ("idm", "lane-change-mpc"))
    result = benchmark(planner=coast, part="lane-changes,emergencies", quick=True, out=tmp_path)
    costs = dict(
        result.rows.filter(scenario="all", metric="driving_cost", part="lane-changes")
        .select("planner", "value")
        .rows()
    )
    stored = stored_entrant("imm", quick=True)
    assert costs["lane-change-mpc"] == pytest.approx(
        stored.drives["lane-changes"].mean("driving_cost", Subset()).value, rel=0.02
    )
    assert costs["coast"] > costs["idm"] > costs["lane-change-mpc"]
    assert float(result.summary["Pace"][0]) > 1.0
    assert result.verdict[0].startswith("Lane changes. On the forecasts of imm")
    assert gate(tmp_path, "driving_cost>3")["passed"].to_list() == [True] * 3
    assert len(result.episodes.filter(planner="coast", part="emergencies")) == 220
    assert "Where your planner stands" in report(tmp_path).read_text()
