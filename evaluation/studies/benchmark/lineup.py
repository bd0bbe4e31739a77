"""All the predictors of a benchmark run, fresh and stored, and their order in each part of the suite."""

from functools import cached_property

import polars as pl

from evaluation.results.parts import A39_PART, COST_PARTS, EMERGENCIES, CostPart
from evaluation.runs.folder import RunFolder
from evaluation.studies.benchmark.costs import Scale
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.records import COPIES, Record, file_name
from evaluation.studies.benchmark.standings import CostStandings, Standings
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.benchmark.suite import SCREEN
from predictors.loading import BASELINE
from scenarios import registry


class Lineup:
    """In these `parts`, which the run in `folder` has finished, beside the `stored` results that it holds."""

    def __init__(self, folder: RunFolder, parts: list[str], stored: list[str]) -> None:
        self.folder, self.settings, self.parts = folder, folder.manifest["settings"], parts
        privileged = folder.manifest.get("privileged", ())
        self.entrants = {
            label: Entrant(label, Record.of(folder, label), parts, False, label in privileged)
            for label in self.settings["predictor"]
        }
        for label in stored:
            file = folder.path / COPIES / file_name(label, self.settings["quick"])
            self.entrants[label] = Entrant(label, Record.open(file), parts, True)
        self._references = dict(self.entrants)
        for each in self.entrants.values():
            self._screen(each)

    def reference(self, label: str) -> Entrant:
        """A baseline. On other seeds than the suite's it is run only for the figures that need it."""
        if label not in self._references:
            record = Record.of(self.folder, label)
            self._screen(self._references.setdefault(label, Entrant(label, record, self.parts, False)))
        return self._references[label]

    @cached_property
    def factors(self) -> dict[str, list[Subset]]:
        """The ways in which the emergencies are divided."""
        sensors, planners = (
            dict.fromkeys(each) for each in zip(*self.entrants[SCREEN].conditions, strict=True)
        )
        return {
            "planners": [Subset(planner=each) for each in planners],
            "sensors": [Subset(sensor=each) for each in sensors],
            "scenarios": [Subset(each) for each in registry.EMERGENCIES],
        }

    @cached_property
    def emergencies(self) -> dict[Subset, Standings]:
        """The order in all of them, and in each subset of each factor. Empty if they were not run."""
        if EMERGENCIES not in self.parts:
            return {}
        subsets = [Subset(), *(each for subsets in self.factors.values() for each in subsets)]
        return {each: Standings(list(self.entrants.values()), each) for each in subsets}

    @cached_property
    def by_cost(self) -> dict[CostPart, CostStandings]:
        """The order in each other part, of those who drove it."""
        found = {}
        for part in (each for each in COST_PARTS.values() if each.name in self.parts):
            drivers = [each for each in self.entrants.values() if part.name in each.drives]
            if all(part.name in self.reference(each).drives for each in (SCREEN, BASELINE)):
                found[part] = CostStandings(drivers, part.name)
        return found

    @cached_property
    def order(self) -> list[Entrant]:
        """That of the emergencies, or without them that of the first other part."""
        first = next(iter([*self.emergencies.values(), *self.by_cost.values()]), None)
        placed = first.order if first else []
        return [*placed, *(each for each in self.entrants.values() if each not in placed)]

    def scale(self, part: CostPart) -> Scale:
        """That of the gain in this `part`."""
        return Scale(*(self.reference(each).drives[part.name] for each in (BASELINE, SCREEN)))

    @property
    def run(self) -> list[Entrant]:
        """Those that the user asked about. The oracle also runs unasked, on other seeds than the suite's."""
        fresh = [each for each in self.entrants.values() if not each.stored]
        return [each for each in fresh if each.label != SCREEN] or fresh

    def _screen(self, entrant: Entrant) -> None:
        """A road test or a takeover that the oracle crashes in is not ranked."""
        oracle, crashed = self.entrants[SCREEN], pl.col("collision").eq_missing(1)
        if entrant.conditions:
            hopeless = pl.col("scenario").is_in(registry.ROAD_TESTS) & crashed
            entrant.counted = ~oracle.hazards.select(hopeless).to_series().to_numpy()
        if A39_PART.name in entrant.drives and A39_PART.name in oracle.drives:
            hopeless_drives = oracle.drives[A39_PART.name].table.select(crashed).to_series().to_numpy()
            entrant.drives[A39_PART.name].counted = ~hopeless_drives
