import os
import subprocess
import sys

import pytest


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork, signals and resource limits")
@pytest.mark.parametrize("accident", ["kills", "full-disk"])
def test_no_committed_evaluation_is_lost_and_the_run_resumes(accident, tmp_path, pytestconfig):
    command = [sys.executable, "-m", "tests.study.journal.accidents", accident, tmp_path]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
