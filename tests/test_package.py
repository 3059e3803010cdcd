"""The package as users install it, and what each entry point loads."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCES = ("cli", "client", "cloud", "deploy", "edge", "hflbed", "protos")


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_wheel_holds_every_file_and_runs_beside_a_users_client_py(lab, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in SOURCES:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    shipped = [path.relative_to(source) for path in source.rglob("*") if path.is_file()]
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    python("-m", "pip", "install", *offline, "--target", site, source)
    for path in shipped:
        assert (site / ("" if path.parts[0] == "hflbed" else "hflbed") / path).exists(), path

    env = {"PYTHONPATH": str(site)}
    where = "import hflbed.client as module; print(module.__file__)"
    assert python("-c", where, cwd=lab.folder, env=os.environ | env).startswith(str(site))
    (lab.folder / "client.py").write_text("raise SystemExit('the wrong client.py')")
    lab.scenario(rounds=1)
    lab.run(env=env)
    lab.check_model()


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("hflbed.cli.main", {"numpy", "pydantic", "grpc", "torch"}),
        ("hflbed.scheduling", {"torch", "grpc", "cvxpy", "pydantic"}),
        ("hflbed.edge.main, hflbed.deploy.standalone", {"torch", "scipy", "matplotlib"}),
    ],
)
def test_heavy_libraries_load_only_where_they_are_used(module, unwanted):
    loaded = python("-c", f"import sys, {module}; print(*sys.modules)").split()
    assert unwanted.isdisjoint(loaded)
