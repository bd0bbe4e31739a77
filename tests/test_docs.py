"""Runs every command and snippet of the README and docs, page by page, and every example."""

import importlib
import inspect
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from functools import partial
from pathlib import Path

import polars as pl
import pytest
from fitted_sensors import simulated_log
from matplotlib.figure import Figure

import simenv
from evaluation.cli import main
from evaluation.commands.keywords import described_arguments
from evaluation.studies.compare.equal_caution import Sizes
from evaluation.studies.compare.replays import keep_replays
from predictors import make_predictor
from predictors.training import loop
from scenarios.recordings.downloads import fetch
from scenarios.registry import FAMILIES
from simenv.sensors.presets import make_sensor

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?```(sh|python|toml)\n(.*?)```", re.DOTALL)
SMALL = {"--episodes": 3, "--steps": 2, "--samples": 4, "--rounds": 2, "--workers": 1}
"""Sizes are capped, so that the commands behind the published figures run too."""
SET_UP = ("make", "python3", "pip", "source")
"""Installation, which .ci/run does for real."""


@pytest.fixture(scope="module")
def sensor_log():
    return simulated_log("kitti-lidar", 3)


@pytest.fixture(autouse=True)
def workplace(tmp_path, table_file, sensor_log, index, monkeypatch):
    fetch("a39", index / "archive.zip", progress=False)
    for name in ("trajectories.csv", "ngsim.csv", "us101_scenes.csv"):
        shutil.copy(table_file, tmp_path / name)
    shutil.copy(ROOT / "examples" / "sensor_suite.toml", tmp_path)
    sensor_log.write_csv(tmp_path / "log.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(loop, "VALIDATION_SCENES", 32)
    # The search for equal caution, the player and the figures have tests of their own, at their real size.
    monkeypatch.setattr(Sizes, "of", lambda *arguments: Sizes(1, 1, 2, 1))
    monkeypatch.setattr("evaluation.commands.compare.keep_replays", partial(keep_replays, count=1))
    monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)
    before = dict(FAMILIES)
    yield
    FAMILIES.clear()
    FAMILIES.update(before)


def capped_value(flag, word):
    if flag == "--predictor":
        names = word.split(",")
        assert all(make_predictor(name) for name in names[1:-1])
        return ",".join(dict.fromkeys([names[0], names[-1]]))
    if flag == "--sensor" and "," in word:
        assert all(map(make_sensor, word.split(",")))
        return word.split(",")[0]
    return min(int(word), SMALL[flag]) if flag in SMALL else word


def run_command(words, monkeypatch):
    if words[0] == "make":
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    if words[0] in SET_UP:
        return
    assert words[0] == "simenv"
    if words[1] == "benchmark":
        # The suite has a fixed size, so its commands are only described here. It has tests of its own.
        monkeypatch.setattr("evaluation.studies.benchmark.plan.run", lambda workers: sys.exit(0))
        monkeypatch.setattr("evaluation.commands.benchmark.run_compare", lambda study: sys.exit(0))
    capped = [capped_value(flag, word) for flag, word in zip(["", *words], words, strict=False)]
    monkeypatch.setattr(
        sys,
        "argv",
        [
            *map(str, capped),
            *["--set=duration_s=2"] * ("--seed" in words and words[1] not in ("score", "benchmark")),
        ],
    )
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0, words


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_a_page_runs(page, monkeypatch):
    for saved_as, language, code in BLOCK.findall(page.read_text()):
        if saved_as:
            Path(saved_as).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), {"__name__": __name__})
        else:
            for line in code.replace("\\\n", " ").splitlines():
                run_command(shlex.split(line, comments=True), monkeypatch)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([\w-]+))?\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_api_reference_is_that_of_the_docstrings_and_explains_every_argument():
    maker = runpy.run_path(str(ROOT / "docs" / "make_api.py"))
    assert maker["page"]() == maker["PAGE"].read_text(encoding="utf-8"), "Run `make api`."
    for package in map(importlib.import_module, maker["PACKAGES"]):
        for function in filter(inspect.isfunction, (getattr(package, name) for name in package.__all__)):
            assert set(inspect.signature(function).parameters) == set(
                described_arguments(inspect.getdoc(function))
            ), function


def test_the_citation_has_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize(
    ("example", "printed"),
    [
        ("custom_predictor.py", "AverageVelocity"),
        ("sumo_traffic.py", "imm"),
        ("noise_sweep.py", "shape: (4, 4)"),
        ("train_on_your_data.py trajectories.csv 4", "tuned.safetensors"),
    ],
)
def test_an_example_runs(example, printed, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", example.split())
    runpy.run_path(str(ROOT / "examples" / sys.argv[0]), run_name="__main__")
    assert printed in capsys.readouterr().out


def test_the_policy_of_the_ppo_example_drives_beside_our_planners():
    """One round of training is too short to learn much. benchmarks/policies.py measures the whole."""
    example = runpy.run_path(str(ROOT / "examples" / "ppo.py"))
    episodes = example["trial"](simenv.Policy(example["train"](1), name="ppo"), episodes=20).episodes
    crashes = dict(episodes.group_by("planner").agg(pl.col("collision").sum()).rows())
    assert episodes.filter(planner="ppo")["collision"].count() == 20
    assert crashes["idm"] < crashes["hold_speed"] / 2
