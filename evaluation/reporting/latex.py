"""Tables for papers. Numbers line up, and the best of a column is bold."""

import re
from collections.abc import Iterable

import polars as pl

from evaluation.results.conditions import SEES_THE_TRUTH, is_bound

ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "×": r"$\times$",
    "\n": " ",
} | {each: "\\" + each for each in "&%$#_{}"}
FIGURE = re.compile(r"([-+]?\d[\d,]*(?:\.\d+)?)(%?)( \[[^]]*\]| \([^)]*\))?")
"""A number, perhaps with an interval or a rank after it."""
HIGHER_IS_BETTER = re.compile(r"(?i)gain$|driving score|lane-change AP")
LOWER_IS_BETTER = re.compile(r"(?i)^(collisions|at fault|rmse|nll|(driving )?cost$|A39 error|open-loop rmse)")
CONDITIONS = ("Part", "Scenario", "Sensor", "Noise", "Risk weight", "Fault")
"""Only lines that agree in these columns are compared."""


def to_latex(table: pl.DataFrame) -> str:
    """`table`, whose cells are text. It needs the booktabs package."""
    columns = [_column(table, name) for name in table.columns]
    alignment, titles, cells = zip(*columns, strict=True) if columns else ((), (), ())
    head = f"\\begin{{tabular}}{{{''.join(alignment)}}}\n\\toprule\n{_line(titles)}\\midrule\n"
    return head + "".join(map(_line, zip(*cells, strict=True))) + "\\bottomrule\n\\end{tabular}\n"


def _column(table: pl.DataFrame, name: str) -> tuple[str, str, list[str]]:
    """Its alignment, its title and its cells. Intervals get a column of their own, beside the numbers."""
    figures, texts = [FIGURE.fullmatch(each) for each in table[name]], list(map(_escaped, table[name]))
    if name in ("Predictor", "Planner") or not any(figures):
        return "l", _escaped(name), texts
    best, split, cells = _best(table, name, figures), any(each and each[3] for each in figures), []
    for row, (figure, text) in enumerate(zip(figures, texts, strict=True)):
        number = _signed(figure[1] + figure[2]) if figure else text
        after = f" & {_signed((figure[3] or '').strip()) if figure else ''}" if split else ""
        cells.append((f"\\textbf{{{number}}}" if row in best else number) + after)
    if split:
        return "r@{~}l", f"\\multicolumn{{2}}{{c}}{{{_escaped(name)}}}", cells
    return "r", _escaped(name), cells


def _best(table: pl.DataFrame, name: str, figures: list[re.Match | None]) -> list[int]:
    """The rows with the best value among their rivals. A bound, and a predictor without a rank, is none."""
    sign = bool(HIGHER_IS_BETTER.search(name)) - bool(LOWER_IS_BETTER.search(name))
    if not sign or "Predictor" not in table.columns:
        return []
    groups: dict[tuple, dict[int, float]] = {}
    for number, (row, figure) in enumerate(zip(table.to_dicts(), figures, strict=True)):
        slow = name.startswith("Collisions") and row.get("Rank") == "too slow"
        if figure and not (is_bound(row["Predictor"]) or row["Predictor"].endswith(SEES_THE_TRUTH) or slow):
            rivals = groups.setdefault(tuple(map(row.get, CONDITIONS)), {})
            rivals[number] = sign * float(figure[1].replace(",", ""))
    return [
        number
        for rivals in groups.values()
        for number, value in rivals.items()
        if min(rivals.values()) < value == max(rivals.values())
    ]


def _signed(text: str) -> str:
    return re.sub(r"(?<!\d)[-+](?=\d)", r"$\g<0>$", _escaped(text))


def _escaped(text: str) -> str:
    return text.translate(str.maketrans(ESCAPES))


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + " \\\\\n"
