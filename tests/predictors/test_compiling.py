import os
import subprocess
import sys

import numba
import numpy as np

from simenv.world.geometry import clip

COUNTING = """
import sys
from numba.core import event
from simenv.world.randomness import normal_pair
print(flush=True)
sys.stdin.readline()
with event.install_recorder("numba:compile") as seen:
    pair = normal_pair(1, 2, 3, 4)
print(bool(seen.buffer), pair)
"""


def test_of_two_processes_with_an_empty_cache_only_one_compiles(tmp_path):
    own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([sys.executable, "-c", COUNTING], env=own, **pipes) for _ in range(2)]
    for each in both:
        each.stdout.readline()
    for each in both:
        print(file=each.stdin, flush=True)
    (first, pair), (second, same) = sorted(each.communicate()[0].split(" ", 1) for each in both)
    assert (first, second, pair) == ("False", "True", same)


def test_a_users_own_numba_code_can_call_a_kernel_and_allocate():
    assert clip(7.0, 0.0, 2.0) == 2.0

    @numba.njit
    def clipped(values):
        return np.array([clip(each, 0.0, max(values[0], 1.0)) for each in values])

    assert clipped(np.array([2.0, -1.0, 5.0])).tolist() == [2.0, 0.0, 2.0]
