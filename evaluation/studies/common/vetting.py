"""What a study learns of the user's own predictors before it runs them."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from evaluation.runs.folder import RunFolder
from evaluation.runs.unpacking import one_thread
from evaluation.studies.common.conventions import findings_on
from predictors.adapters.points import UserPoints
from predictors.adapters.wrapper import layers_of, unwrapped
from predictors.checking.probe import Probe, keeps_no_state, probe, same_behaviour, seeded
from predictors.contract import Predictor
from predictors.controls import Control, Jitter
from predictors.devices import is_out_of_memory, raise_if_the_machines
from predictors.guarding import guarded
from predictors.loading import is_users
from predictors.loading.identity import is_private

logger = logging.getLogger("simenv")


def probes_of(predictors: Mapping[str, Predictor]) -> dict[str, Probe | None]:
    """By label, of those that a user wrote or may have changed.

    One that fails on the probe has None, and the study will say how it fails.
    """
    probes: dict[str, Probe | None] = {}
    for label, predictor in predictors.items():
        if not is_private(predictor):
            probes[label] = None
            with _unless_it_fails(label), one_thread():
                probes[label] = probe(unwrapped(predictor))
    return probes


def stateless_among(predictors: Mapping[str, Predictor]) -> set[str]:
    """The labels of those of a user's `predictors` that may be given fewer scenes and slots at any step."""
    found = set()
    for label, predictor in predictors.items():
        if is_users(predictor) and not any(isinstance(each, Jitter) for each in layers_of(predictor)):
            with _unless_it_fails(label), one_thread():
                found |= {label} if keeps_no_state(unwrapped(predictor)) else set()
    return found


def require_same_behaviour(folder: RunFolder, probes: Mapping[str, Probe | None]) -> None:
    """Refuse a folder whose predictors forecast otherwise than now. A new one keeps the probes."""
    known = folder.manifest.get("probes", {})
    for label, now in probes.items():
        if label not in known and folder.has_results:
            logger.warning(
                "%s does not record how %s forecast then, so a change goes unseen.", folder.path, label
            )
        was = known.get(label, now)
        if not (was and now and same_behaviour(was, now)) and was != now:
            raise ValueError(
                f"{folder.path} holds results of {label} from when it gave other forecasts: its weights, or "
                "a file that it uses, have changed. Choose another folder."
            )
    if probes.keys() - known.keys():
        folder.update(probes={**probes, **known})


def findings_of(predictors: Mapping[str, Predictor], with_mistakes: bool) -> list[dict[str, str]]:
    """What `simenv check` finds, if `with_mistakes`, and the adapters' notes. Each is logged as a warning."""
    findings = []
    for label, predictor in predictors.items():
        own = unwrapped(predictor)
        found = [("note", f"It {note}") for note in (own.notes if isinstance(own, UserPoints) else ())]
        if with_mistakes and is_users(predictor):
            # A control is a mistake on purpose.
            judged = next(each for each in layers_of(predictor) if not isinstance(each, Control))
            with _unless_it_fails(label), seeded(), one_thread():
                found += findings_on(judged)
        findings += [{"predictor": label, "kind": kind, "message": message} for kind, message in found]
    for each in findings:
        logger.warning("%s (%s): %s", each["predictor"], each["kind"], each["message"])
    return findings


@contextmanager
def _unless_it_fails(label: str) -> Iterator[None]:
    """The study itself will say how a predictor fails. A fault of the machine must not pass for that."""
    try:
        with guarded(label):
            yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise_if_the_machines(error, label)
