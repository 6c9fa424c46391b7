"""The package as users get it: installed, and used outside the checkout. Nothing is downloaded."""

import os
import shutil
import subprocess
import sys

import pytest

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
MAIN_JOB = """
import krigopt_gpu as ko
inventory = ko.problems.get("inventory")
result = ko.minimize(inventory, inventory.space, budget=60, seed=0, storage="inventory.db")
print(ko.__file__, result.success and result.interval[0] < result.fun < 130)
"""


def call(*command, folder, **env):
    done = subprocess.run(command, cwd=folder, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(source):
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", "dist", ".", folder=source)
    return next(source.glob("dist/*.whl"))


def git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Everything"]):
        call(*git, *step, folder=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("origin", [wheel, git_url])
def test_the_installed_package_runs_the_main_job(origin, tmp_path, pytestconfig):
    source, site, root = tmp_path / "source", tmp_path / "site", pytestconfig.rootpath
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(root / "krigopt_gpu", source / "krigopt_gpu", ignore=ignore)
    for path in [root / "pyproject.toml", *root.glob("README*"), *root.glob("LICEN*")]:
        shutil.copy(path, source)
    call(*PIP, "install", *OFFLINE, "--target", site, origin(source), folder=tmp_path)
    shutil.rmtree(source / "krigopt_gpu")

    printed = call(sys.executable, "-c", MAIN_JOB, folder=tmp_path, PYTHONPATH=str(site))
    assert printed.strip() == f"{site / 'krigopt_gpu' / '__init__.py'} True"
    assert (site / "krigopt_gpu" / "py.typed").exists()
    assert "suggest" in call(site / "bin/krigopt", "--help", folder=tmp_path, PYTHONPATH=str(site))
