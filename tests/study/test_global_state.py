import subprocess
import sys

SCRIPT = """
import contextlib, pickle, random, warnings
import numpy, torch

def state():
    generators = random.getstate(), numpy.random.get_state(), torch.get_rng_state().tolist()
    settings = torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled()
    return pickle.dumps(generators), settings, list(warnings.filters)

torch.set_num_threads(2)
before = state()
import krigopt_gpu as ko

ko.minimize(lambda x, seed: x[0] + seed % 3, [(0, 1)], budget=15).model
with contextlib.suppress(ko.EvaluationError):
    ko.minimize(lambda x: 1 / int(x[0] > 0.01) + x[0], [(0, 1)], budget=15)
for old, new in zip(before, state()):
    assert old == new, [each for each in new if each not in old]
"""


def test_neither_the_import_nor_a_run_changes_global_state(pytestconfig):
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
