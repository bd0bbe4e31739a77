"""What the benchmark found, in plain sentences. The answers about the user's predictors come first."""

from collections.abc import Iterator

import polars as pl

from evaluation.results.standings import FAILED, RANKED, TOO_SLOW, rank_text
from evaluation.studies.benchmark.answers import too_slow
from evaluation.studies.benchmark.correlations import ERRORS
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.explanation import worth_in_words
from evaluation.studies.benchmark.lineup import Lineup
from evaluation.studies.benchmark.parts import Part
from evaluation.studies.benchmark.suite import FIRST_VERSION, RETRAINED, SEED
from evaluation.studies.compare import NO_APPROVAL, points, wrapped
from evaluation.studies.driving.misjudgements import in_words
from predictors.loading import BASELINE

LISTED_PAIRS = 3
CORRECTED = (
    "Their sensors still reported noise by the true range. Correcting that moves kalman-attention by +0.1 "
    "points of collisions and -0.001 of gain, and imm by less."
)
"""docs/benchmark.md has the intervals."""
Tables = dict[str, pl.DataFrame]


def verdict(lineup: Lineup, tables: Tables) -> list[str]:
    """Its paragraphs, from `lineup` and the `tables` of its run."""
    whole, sentences = lineup.emergencies[Part()], []
    for entrant in lineup.run:
        own = tables["answers"].filter(predictor=entrant.label)
        sentences += [
            " ".join([question, *part["answer"]])
            for (question,), part in own.group_by("question", maintain_order=True)
        ]
        sentences += worth_in_words(tables["explanation"], entrant.label) if lineup.everyday else []
    for entrant in (each for each in lineup.run if each.status != FAILED):
        sentences += [" ".join(_rivals(lineup, entrant)), *in_words(tables["misjudgements"], entrant.label)]
    sentences += [too_slow(each) for each in whole.order if each.status == TOO_SLOW and each.stored]
    if len(whole.ranked) > 1:
        sentences.append(" ".join(_agreement(tables["agreement"])))
    if lineup.everyday:
        tiers = lineup.everyday.tiers()
        sentences.append(
            "In everyday driving, paired tests tell these tiers apart, best first: "
            f"{'; '.join(map(_listed, tiers))}."
        )
        sentences.append(" ".join(_correlations(tables["correlations"])))
    return [*filter(None, sentences), *_controls(lineup), _method(lineup)]


def _rivals(lineup: Lineup, entrant: Entrant) -> Iterator[str]:
    if entrant.status != RANKED:
        return
    label, whole = entrant.label, lineup.emergencies[Part()]
    relations = {
        "is beaten by": whole.above(label),
        "beats": whole.below(label),
        "cannot be told apart from": whole.place(entrant)["tied_with"],
    }
    if said := [f"{words} {_listed(others)}" for words, others in relations.items() if others]:
        yield f"In emergencies {label} {'. It '.join(said)}."
    if label != BASELINE and BASELINE in whole.ranked:
        yield f"Against {BASELINE} it has {points(whole.difference(label, BASELINE))}."
    ranks = {
        part: rank_text(own.place(entrant)) for part, own in lineup.emergencies.items() if own is not whole
    }
    if len(set(ranks.values())) > 1:
        yield f"Its rank in each part: {', '.join(f'{part.name} {rank}' for part, rank in ranks.items())}."


def _agreement(table: pl.DataFrame) -> Iterator[str]:
    if agreeing := table.filter("agree")["factor"].to_list():
        yield f"In emergencies the {_listed(agreeing)} agree: no pair changes places beyond chance."
    for factor, _, pairs in table.filter(~pl.col("agree")).rows():
        more = f", and of {len(pairs) - LISTED_PAIRS} more" if pairs[LISTED_PAIRS:] else ""
        yield f"The {factor} disagree on the order of {'; '.join(pairs[:LISTED_PAIRS])}{more}."


def _correlations(table: pl.DataFrame) -> Iterator[str]:
    for (error,), part in table.group_by("error", maintain_order=True):
        found = [f"{row['spearman']:+z.2f} with {row['result'].replace('_', ' ')}" for row in part.to_dicts()]
        yield f"The order by open-loop error {ERRORS[error]} has a rank correlation of {_listed(found)}."


def _controls(lineup: Lineup) -> Iterator[str]:
    whole = lineup.emergencies[Part()]
    prints = {each.label: each.record.manifest["fingerprint"] for each in whole.order}
    controls = {name: inner for name, inner in wrapped(prints).items() if inner}
    if winners := [name for name, inner in controls.items() if whole.beats(name, inner)]:
        yield f"Do not trust this order: {', '.join(winners)} beat the same without the control."
    elif controls:
        yield "No control makes its predictor safer beyond chance."


def _method(lineup: Lineup) -> str:
    settings, counted = lineup.settings, lineup.run[0].counted
    if settings["suite_version"] == FIRST_VERSION:
        earlier = ", and are those of the predictors of release 0.1"
    elif retrained := [each for each in lineup.folder.manifest["stored"] if each in RETRAINED]:
        earlier = f". Those of {_listed(retrained)} are of the weights of release 0.2, and not of today's"
    else:
        earlier = ""
    source = (
        f"The results marked as stored came with the package{earlier}. {CORRECTED}"
        if settings["seed"] == SEED
        else f"Seed {settings['seed']} is not the suite's own, so no stored result applies."
    )
    name = f"{settings['suite']} {settings['suite_version']}{', quick' * settings['quick']}"
    everyday = f", and {len(lineup.scale.oracle.table):,} everyday episodes" if lineup.everyday else ""
    return (
        f"This is {name}: {len(counted):,} emergencies at equal caution{everyday}. The road tests that the "
        f"oracle crashes in ({len(counted) - counted.sum():,}) are left out. {source} {NO_APPROVAL}"
    )


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
