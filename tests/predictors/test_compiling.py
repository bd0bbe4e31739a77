import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np

from predictors.kernels import sources
from simenv.world.geometry import clip

ROOT = Path(__file__).parents[2]
PACKAGES = ("evaluation", "predictors", "scenarios", "simenv")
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


def run_copy(folder, code):
    """In a process that imports the packages from `folder`. Says whether it compiled, and what it printed."""
    watched = (
        "from numba.core import event\nwith event.install_recorder('numba:compile') as seen:\n  "
        f"{code}\nprint(bool(seen.buffer))"
    )
    own = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", watched], cwd=folder, env=own, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_an_upgrade_over_a_warm_cache_runs_the_new_code(tmp_path):
    for package in ("predictors", "scenarios", "simenv"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__", "weights")
        )
    code = (
        "from simenv.world.bicycle import next_lateral_speed as f; "
        "from predictors.kernels.compiling import is_compiled; "
        "print(is_compiled(f), f(100.0, 0.0, 30.0, 2.0, 50.0, 1.0))"
    )
    assert [run_copy(tmp_path, code) for _ in range(2)] == [
        ["False", "2.0", "True"],
        ["True", "2.0", "False"],
    ]
    # The kernel's own file stays as it was. Only one that it calls is replaced.
    changed = tmp_path / "simenv" / "world" / "geometry.py"
    changed.write_text(changed.read_text() + "\n\n@kernel()\ndef clip(value, low, high):\n    return 7.0\n")
    assert run_copy(tmp_path, code) == ["False", "7.0", "True"]
    assert len(list(tmp_path.glob("simenv/world/__pycache__/bicycle.next_lateral_speed*.nbi"))) == 1


def test_the_digest_follows_every_import_of_a_module_with_kernels():
    files = [
        each for name in PACKAGES for each in (ROOT / name).rglob("*.py") if "@kernel(" in each.read_text()
    ]
    for file in files:
        found = {each.relative_to(ROOT).with_suffix("").as_posix() for each in sources._read(file)[1]}
        for line in ast.parse(file.read_text()).body:
            if isinstance(line, ast.Import):
                assert not line.names[0].name.startswith(PACKAGES), file
            elif isinstance(line, ast.ImportFrom) and (line.level or line.module.startswith(PACKAGES)):
                base = line.module.replace(".", "/")
                assert all(
                    found & {base, f"{base}/__init__", f"{base}/{each.name}"} for each in line.names
                ), file
    assert len(files) > 30


def test_no_source_file_imports_the_inside_of_numba():
    """Its events are documented, though they lie in `numba.core`."""
    imports = {
        line.strip()
        for name in PACKAGES
        for file in (ROOT / name).rglob("*.py")
        for line in file.read_text().splitlines()
        if "numba.core" in line
    }
    assert imports == {"from numba.core import event"}


SHORT_DRIVES = """
import json, sys, gymnasium, numpy as np, simenv
found = {}
for name in ("imm", "kalman-attention", "gail-gru"):
    env = gymnasium.make("simenv/Highway-v0", predictor=name, sensor="camera", drivers="learned")
    env.reset(seed=0)
    for _ in range(3):
        observation = env.step(np.zeros(2, np.float32))[0]
    found[name] = [observation["estimate"][:3].tolist(), observation["forecast_mean"][:3, 0, 4].tolist()]
print(json.dumps(found))
"""


def test_with_the_fast_path_off_learned_traffic_and_predictors_give_the_same():
    def run(code, setting):
        own = os.environ | {"SIMENV_FAST_PATH": setting}
        return json.loads(subprocess.check_output([sys.executable, "-c", code], env=own, text=True))

    barred = "import sys; sys.modules['predictors.kernels.vectors'] = None"
    plain, fast = run(barred + SHORT_DRIVES, "0"), run(SHORT_DRIVES, "1")
    for name, parts in fast.items():
        for found, wanted in zip(plain[name], parts, strict=True):
            np.testing.assert_allclose(found, wanted, atol=0.02)
