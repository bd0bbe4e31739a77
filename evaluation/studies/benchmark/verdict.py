"""What the benchmark found, in plain sentences. The answers about the user's predictors come first."""

from collections.abc import Iterator

import polars as pl

from evaluation.results.parts import A39_PART
from evaluation.results.standings import FAILED, RANKED, TOO_SLOW, rank_text
from evaluation.studies.benchmark.answers import first_answers, too_slow
from evaluation.studies.benchmark.correlations import ERRORS
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.explanation import worth_in_words
from evaluation.studies.benchmark.lineup import Lineup
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.benchmark.suite import FIRST_VERSION, RETRAINED, SECOND_VERSION, SEED, VERSION
from evaluation.studies.compare import NO_APPROVAL, points, wrapped
from evaluation.studies.driving.misjudgements import in_words
from predictors.loading import BASELINE

LISTED_PAIRS = 3
TIERS = (
    "No paired test tells two of one tier apart. Two of neighbouring tiers need not differ, so claim a "
    "lead by the ranks, which count only those that do."
)
CORRECTED = (
    "Their sensors still reported noise by the true range. Correcting that moves kalman-attention by +0.1 "
    "points of collisions and -0.001 of gain, and imm by less."
)
"""docs/benchmark.md has the intervals."""
Tables = dict[str, pl.DataFrame]


def verdict(lineup: Lineup, tables: Tables) -> list[str]:
    """Its paragraphs, from `lineup` and the `tables` of its run."""
    sentences = []
    for entrant in lineup.run:
        own = tables["answers"].filter(predictor=entrant.label)
        sentences += [
            " ".join([question, *part["answer"]])
            for (question,), part in own.group_by("question", maintain_order=True)
        ]
        sentences += worth_in_words(tables["explanation"], entrant.label) if "explanation" in tables else []
    sentences += _of_emergencies(lineup, tables) if lineup.emergencies else []
    for part, standings in lineup.by_cost.items():
        sentences.append(
            f"The tiers in {part.name}, best first: {'; '.join(map(_listed, standings.tiers()))}."
        )
    sentences += [TIERS] * bool(lineup.by_cost)
    sentences += [" ".join(_correlations(tables["correlations"]))] if "correlations" in tables else []
    sentences += [" ".join(_orders(tables["orders"]))] if "orders" in tables else []
    if _controls(lineup):
        sentences += _unsound(lineup) or ["No control makes its predictor safer beyond chance."]
    return [*filter(None, sentences), _method(lineup)]


def brief(lineup: Lineup, tables: Tables) -> list[str]:
    """The few sentences that end the console's output. Whatever puts the order in doubt comes first."""
    sentences = _unsound(lineup)
    for entrant in lineup.run:
        sentences += first_answers(tables["answers"], entrant)
    for entrant in lineup.run if "explanation" in tables else ():
        sentences += worth_in_words(tables["explanation"], entrant.label)
    is_earlier = lineup.settings["seed"] == SEED and lineup.settings["suite_version"] != VERSION
    return [*sentences, _source(lineup)] if is_earlier else sentences


def _of_emergencies(lineup: Lineup, tables: Tables) -> Iterator[str]:
    whole = lineup.emergencies[Subset()]
    for entrant in (each for each in lineup.run if each.status != FAILED):
        yield " ".join(_rivals(lineup, entrant))
        yield from in_words(tables["misjudgements"], entrant.label)
    yield from (too_slow(each) for each in whole.order if each.status == TOO_SLOW and each.stored)
    if len(whole.ranked) > 1:
        yield " ".join(_agreement(tables["agreement"]))


def _orders(table: pl.DataFrame) -> Iterator[str]:
    for part, value, low, high, _, same, opposed in table.rows():
        yield (
            f"The order in {part} and that on the A39 have a rank correlation of {value:+z.2f} "
            f"({low:+z.2f} to {high:+z.2f}). Of the {same + opposed} pairs that both tell apart, "
            f"{opposed} change places."
        )


def _rivals(lineup: Lineup, entrant: Entrant) -> Iterator[str]:
    if entrant.status != RANKED:
        return
    label, whole = entrant.label, lineup.emergencies[Subset()]
    relations = {
        "is beaten by": whole.above(label),
        "beats": whole.below(label),
        "cannot be told apart from": whole.place(entrant)["tied_with"],
    }
    if said := [f"{words} {_listed(others)}" for words, others in relations.items() if others]:
        yield f"In emergencies {label} {'. It '.join(said)}."
    if label != BASELINE and BASELINE in whole.ranked:
        found = points(whole.difference(label, BASELINE))
        yield f"In paired episodes it has {found}, so it is {whole.relation(label, BASELINE)}."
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


def _controls(lineup: Lineup) -> dict[str, str]:
    """The controls in the emergencies of `lineup`, each with the predictor that it spoils."""
    order = lineup.emergencies[Subset()].order if lineup.emergencies else []
    prints = {each.label: each.record.manifest["fingerprint"] for each in order}
    return {name: inner for name, inner in wrapped(prints).items() if inner}


def _unsound(lineup: Lineup) -> list[str]:
    """A warning, if a control wins."""
    winners = [
        name for name, inner in _controls(lineup).items() if lineup.emergencies[Subset()].beats(name, inner)
    ]
    warning = f"Do not trust this order: {', '.join(winners)} beat the same without the control."
    return [warning] if winners else []


def _method(lineup: Lineup) -> str:
    settings, counted = lineup.settings, lineup.run[0].counted
    sizes = [f"{len(lineup.scale(part).oracle.table):,} episodes of {part.name}" for part in lineup.by_cost]
    sizes += [f"{len(counted):,} emergencies at equal caution"] * bool(lineup.emergencies)
    left_out = [f"{(~counted).sum():,} of the road tests"] * bool(lineup.emergencies)
    if A39_PART in lineup.by_cost:
        left_out.append(f"{(~lineup.scale(A39_PART).oracle.counted).sum():,} of the takeovers on the A39")
    screened = f" The oracle crashes in {_listed(left_out)}, which are left out." * bool(left_out)
    name = f"{settings['suite']} {settings['suite_version']}{', quick' * settings['quick']}"
    return f"This is {name}: {_listed(sizes or ['no episodes'])}.{screened} {_source(lineup)} {NO_APPROVAL}"


def _source(lineup: Lineup) -> str:
    settings, start = lineup.settings, "The stored results came with the package"
    if settings["seed"] != SEED:
        return f"Seed {settings['seed']} is not the suite's own, so no stored result applies."
    if settings["suite_version"] == FIRST_VERSION:
        return f"{start}, and are those of the predictors of release 0.1. {CORRECTED}"
    if settings["suite_version"] == SECOND_VERSION:
        retrained = _listed([each for each in lineup.folder.manifest["stored"] if each in RETRAINED])
        return f"{start}. Those of {retrained} are of the weights of release 0.2. {CORRECTED}"
    return f"{start}."


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))
