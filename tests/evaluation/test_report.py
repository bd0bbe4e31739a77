import csv
import shutil

import polars as pl
import pytest

from evaluation import compare, report
from evaluation.reporting import drawing
from evaluation.reporting.drawing import styles_of
from evaluation.reporting.latex import to_latex

HTML, FORMULA = "</script><img src=x onerror=alert(1)> $a_&$", "=HYPERLINK(1)|x"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    compare(
        {HTML: "kalman-cv", FORMULA: "linear"},
        scenario="hard-brake",
        sensor="camera",
        noise_scale=[0, 2],
        episodes=3,
        seed=1000,
        out=folder,
    )
    return folder


def test_the_page_works_offline_plays_episodes_and_keeps_names_as_text(run):
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not installed.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page, trouble = playwright.chromium.launch(executable_path=chromium).new_page(offline=True), []
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: trouble.append(dialog.message))
        page.on(
            "request",
            lambda request: request.url.startswith(("data:", run.as_uri())) or trouble.append(request.url),
        )
        page.goto((run / "report.html").as_uri())
        assert HTML in page.inner_text("#verdict")
        assert set(page.locator("#sides strong").all_inner_texts()) == {HTML, FORMULA}
        assert page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth > 0)") == [True] * 6
        pictures = "all => all.map(each => each.toDataURL())"
        before = page.eval_on_selector_all("canvas", pictures)
        start = page.inner_text("#clock")
        page.click("#play")
        page.locator("#clock", has_not_text=start).wait_for()
        assert len(set(before + page.eval_on_selector_all("canvas", pictures))) == 8
    assert trouble == []


def test_names_stay_text_in_csv_markdown_and_latex(run):
    with (run / "tables" / "rows.csv").open(newline="") as stream:
        assert {row["predictor"] for row in csv.DictReader(stream)} == {HTML, "'" + FORMULA}
    assert r"\</script\>\<img" in (run / "tables" / "summary.md").read_text()
    assert r"=HYPERLINK(1)\|x" in (run / "tables" / "summary.md").read_text()
    assert r"\$a\_\&\$" in (run / "tables" / "summary.tex").read_text()


def test_the_report_is_rebuilt_from_the_folder_alone(run):
    before = (run / "report.html").read_text()
    (run / "report.html").unlink()
    assert report(run).read_text() == before


def test_the_users_predictor_and_the_baseline_are_in_front_of_a_crowd():
    order = ["oracle", "grip", "mine.py", "saknn", "imm", "vbpf", "iaknn"]
    styles = styles_of(order)
    assert list(styles) == order
    assert [name for name, each in styles.items() if each.in_front] == ["mine.py", "imm"]
    assert len({each.colour for each in styles.values()}) == len(order)


def test_a_latex_table_aligns_its_numbers_and_sets_the_best_that_is_no_bound_in_bold():
    table = {"Predictor": ["oracle", "a", "b"], "Gain": ["+1.00", "-0.30 [-0.40, +0.10]", "+0.20"]}
    lines = to_latex(pl.DataFrame(table | {"Collisions %": ["0.0", "2.5", "12.0"]})).splitlines()
    assert lines[0] == r"\begin{tabular}{lr@{~}lr}"
    assert lines[4:7] == [
        r"oracle & $+$1.00 &  & 0.0 \\",
        r"a & $-$0.30 & {[}$-$0.40, $+$0.10] & \textbf{2.5} \\",
        r"b & \textbf{$+$0.20} &  & 12.0 \\",
    ]


def test_one_wild_gain_does_not_stretch_the_axis(monkeypatch):
    monkeypatch.setattr(drawing, "rendered", lambda figure: figure)
    rows = pl.DataFrame(
        {"predictor": ["a", "b"], "value": [0.3, -8.0], "low": [0.2, -1500.0], "high": [0.4, 9.0]}
    )
    (axes,) = drawing.rankings(
        rows.with_columns(panel=pl.lit("")), drawing.styles_of("ab"), "gain", False
    ).axes
    assert -3 < axes.get_xlim()[0] < axes.get_xlim()[1] < 2
    assert [each.get_text().strip() for each in axes.texts] == ["-8.0"]
