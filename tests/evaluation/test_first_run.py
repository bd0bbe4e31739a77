"""What a user sees while the kernels are compiled."""

from contextlib import nullcontext

import numba
import pytest

from evaluation import compare
from evaluation.cli import warm_up, working
from evaluation.runs.progress import Tally
from simenv.planners import sampling
from simenv.planners.mpc import lane_change, planner


@pytest.mark.parametrize("first", [True, False])
def test_a_first_benchmark_says_so_at_once_and_gets_a_second_process(first, monkeypatch, capsys):
    helpers = []
    monkeypatch.setattr("predictors.kernels.compiling.is_compiled", lambda kernel: not first)
    monkeypatch.setattr(working, "usable_cores", lambda: 2)
    monkeypatch.setattr(working, "_warming_up", lambda suite: nullcontext(helpers.append(suite)))
    with working.working(suite=True):
        assert ("Compiling kernels" in capsys.readouterr().err) == first
    assert helpers == [True] * first


def test_the_second_process_compiles_the_planners_for_the_types_of_the_loop(monkeypatch):
    types = {module: set() for module in (sampling, planner, lane_change)}

    def noting(found, kernel):
        return lambda *arguments: found.add(numba.typeof(arguments)) or kernel(*arguments)

    for module, found in types.items():
        monkeypatch.setattr(module, "_plan_all", noting(found, module._plan_all))
    warm_up.for_the_suite()
    warm_up.for_a_study()
    assert [len(each) for each in types.values()] == [1, 1, 1]
    compare("imm", scenario="flowing", planner="sampling,mpc,lane-change-mpc", episodes=1, blame=False)
    assert [len(each) for each in types.values()] == [1, 1, 1]


def test_the_time_left_is_only_a_bound_while_the_start_up_is_in_it(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    tally, said = Tally(100.0, False, None), []
    for clock[0], work in ((30.0, 1.0), (39.0, 9.0)):
        tally.add(work)
        said.append(tally.status().partition(", ")[2])
    # 30 s for the first of 100, and then a second each.
    assert said == ["under 50 min left", "about 90 s left"]
