"""The three things that a user asks of a benchmark: where the model stands, where it fails, what to try."""

from collections.abc import Iterator

import polars as pl

from evaluation.results.episodes import COST
from evaluation.results.parts import A39_PART, DOWNLOAD, EVERYDAY_PART, CostPart
from evaluation.results.standings import BOUND, FAILED, TOO_SLOW, rank_text
from evaluation.statistics.intervals import Estimate
from evaluation.studies.benchmark.advice import advice
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.lineup import Lineup
from evaluation.studies.benchmark.standings import Standings
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.benchmark.suite import STEADY
from evaluation.studies.compare import percent
from predictors.checking.mistakes import WARNINGS
from predictors.loading import BASELINE
from scenarios.recordings.following import FOLLOWING
from simenv.risk.cost import ALL_PARTS

QUESTIONS = ("Where does {} stand?", "Where does it fail?", "What should you try?")
"""They are answered for each predictor that is run, whose name fills the first."""
MISHAPS = {
    "collision": ("crashed in", 1),
    "off_road": ("left the road in", 1),
    "merged": ("missed the merge in", 0),
}
"""Columns of an episode, and the value that is a mishap."""
Tables = dict[str, pl.DataFrame]


def answers(lineup: Lineup, tables: Tables) -> pl.DataFrame:
    """A row for each sentence, with the predictor of `lineup` and the question that it is about."""
    rows = [
        (entrant.label, question.format(entrant.label), sentence)
        for entrant in lineup.run
        for question, ask in zip(QUESTIONS, (_stands, _fails, advice), strict=True)
        for sentence in ask(lineup, entrant, tables)
    ]
    return pl.DataFrame(rows, dict.fromkeys(("predictor", "question", "answer"), pl.String), orient="row")


def first_answers(table: pl.DataFrame, entrant: Entrant) -> Iterator[str]:
    """Each question on this `entrant`, with the first of its answers in `table`."""
    own = table.filter(predictor=entrant.label).group_by("question", maintain_order=True).agg("answer")
    for place, (question, said) in enumerate(own.rows()):
        # Where it stands has a sentence for each part. The scorecard tells of the ones in between.
        last = said[1:][-2:] if place == 0 else []
        yield " ".join([question, said[0], *last])


def too_slow(entrant: Entrant) -> str:
    """Why this `entrant` has no rank in the emergencies."""
    parts = [Subset(), *entrant.out_of_reach]
    progress, part = min((entrant.calm("progress", each).value or 0.0, each) for each in parts)
    return (
        f"{entrant.label} cannot keep the pace, so it is not ranked in emergencies: its progress without a "
        f"hazard is {progress:.3f}{f' with {part.name}' if part.name else ''}."
    )


def standing(lineup: Lineup, entrant: Entrant) -> Iterator[str]:
    """A sentence for each part of `lineup`, on where this `entrant` stands in it."""
    if entrant.status == FAILED:
        yield f"{entrant.label} is not ranked, because it failed."
        return
    for part, standings in lineup.by_cost.items():
        if part.name not in entrant.drives:
            yield f"{part.title}: not run. Get it with `{DOWNLOAD}`, and run this again."
            continue
        gain = gain_text(lineup.scale(part).gain(entrant.drives[part.name], Subset()))
        ratio = error_ratio(lineup, entrant) if part == A39_PART else None
        error = "" if ratio is None else f"its error is {ratio:.2f} of constant velocity's, and "
        yield f"{part.title}: {error}its gain is {gain}{_place(standings, entrant)}."
    if entrant.status == TOO_SLOW:
        yield too_slow(entrant)
    elif lineup.emergencies:
        crashes = percent(entrant.collisions(Subset())._asdict())
        yield f"Emergencies: it collides in {crashes}{_place(lineup.emergencies[Subset()], entrant)}."


def error_ratio(lineup: Lineup, entrant: Entrant) -> float | None:
    """The RMSE at 5 s of this `entrant` on the A39, over that of constant velocity in `lineup`."""
    own, steady = (
        [row["value"] for row in each.open_loop(A39_PART.name) if row["metric"] == "rmse"]
        for each in (entrant, lineup.reference(STEADY))
    )
    return own[-1] / steady[-1] if own and steady else None


def _stands(lineup: Lineup, entrant: Entrant, tables: Tables) -> Iterator[str]:
    yield from standing(lineup, entrant)
    followed = FOLLOWING in tables and entrant.status != FAILED
    for row in tables[FOLLOWING].filter(predictor=entrant.label).to_dicts() if followed else ():
        gain = gain_text(Estimate(row[EVERYDAY_PART.gain], row["low"], row["high"], row["n"]))
        yield f"Car following on your recording: its gain is {gain}."


def _place(standings: Standings, entrant: Entrant) -> str:
    if entrant.status == BOUND:
        return ". As a bound it is not ranked"
    label, rank = entrant.label, f", rank {rank_text(standings.place(entrant))} of {len(standings.ranked)}"
    if label == BASELINE or BASELINE not in standings.ranked:
        return rank
    return f"{rank}, {standings.relation(label, BASELINE)}"


def _fails(lineup: Lineup, entrant: Entrant, tables: Tables) -> Iterator[str]:
    for finding in lineup.folder.manifest.get("findings", ()):
        if finding["predictor"] == entrant.label and finding["kind"] != "note":
            what = "gave a warning" if finding["kind"] in WARNINGS else "found a mistake"
            yield f"simenv check {what} of the kind {finding['kind']}."
    if entrant.status == FAILED:
        _, count, error = tables["failures"].filter(predictor=entrant.label).row(0)
        yield f"{entrant.label} failed in {count:,} episodes. {error}"
        return
    driven = [part for part in lineup.by_cost if part.name in entrant.drives]
    if mishaps := [each for part in driven for each in _mishaps(part, entrant)]:
        yield f"Outside the emergencies it {'; '.join(mishaps)}."
    if lineup.emergencies:
        yield from _worst_emergencies(lineup, entrant)
    if driven and entrant.status != BOUND and entrant.label != BASELINE:
        yield _weakest_drive(lineup, entrant, driven)
    elif driven and not (mishaps or lineup.emergencies):
        yield "No drive of it ended badly."


def _mishaps(part: CostPart, entrant: Entrant) -> Iterator[str]:
    for name, (words, bad) in MISHAPS.items():
        values = entrant.drives[part.name].values(name, Subset())
        if count := (values == bad).sum():
            yield f"{words} {count:,} of {len(values):,} episodes of {part.name}"


def _weakest_drive(lineup: Lineup, entrant: Entrant, parts: list[CostPart]) -> str:
    """The scenario in which it costs the most beyond the baseline, and the part of the cost that does so."""

    def excess(part: CostPart, subset: Subset, name: str = COST) -> float:
        own, baseline = entrant.drives[part.name], lineup.scale(part).baseline
        return (own.mean(name, subset).value or 0.0) - (baseline.mean(name, subset).value or 0.0)

    drives = [(part, each) for part in parts for each in lineup.scale(part).subsets("scenario") or [Subset()]]
    part, worst = max(drives, key=lambda each: excess(*each))
    gain = gain_text(lineup.scale(part).gain(entrant.drives[part.name], worst))
    cause = max(ALL_PARTS, key=lambda name: excess(part, worst, name)).removesuffix("_cost").replace("_", " ")
    loss = f", where it loses most in {cause}" if excess(part, worst) > 0.0 else ""
    where = " in ".join(filter(None, (worst.name, part.name)))
    return f"Its weakest drive is {where}{loss}, with a gain of {gain}."


def _worst_emergencies(lineup: Lineup, entrant: Entrant) -> Iterator[str]:
    baseline = None if entrant.label == BASELINE else lineup.entrants.get(BASELINE)
    families = [Subset(each) for each in lineup.settings["scenario"]]

    def rate(part: Subset, of: Entrant = entrant) -> float:
        return of.collisions(part).value or 0.0

    def stated(part: Subset) -> str:
        return f"{part.name}: {rate(part):.0%}" + (
            f" ({BASELINE}: {rate(part, baseline):.0%})" if baseline else ""
        )

    worst = max(families, key=rate)
    if not rate(worst):
        yield "It crashed in no emergency."
        return
    yield f"It crashes most in {stated(worst)}, and under {stated(max(lineup.factors['sensors'], key=rate))}."
    if baseline:
        behind = max(families, key=lambda part: rate(part) - rate(part, baseline))
        if behind != worst and (entrant.less(baseline, behind).low or 0.0) > 0.0:
            yield f"It lies furthest behind the baseline in {stated(behind)}."


def gain_text(gain: Estimate) -> str:
    """A `gain` with its interval, for a sentence."""
    if gain.value is None:
        return "unknown, as the oracle does not beat the baseline there"
    return f"{gain.value:+z.2f}" + (
        "" if gain.low in (None, gain.high) else f" ({gain.low:+z.2f} to {gain.high:+z.2f})"
    )
