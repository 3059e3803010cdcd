"""The entry point of code.zip on a host: `python code.zip`, with the standard library alone.

It unpacks the build beside itself, finds or makes a Python environment, and writes the script
`host` through which every later request arrives. Any Python 3.8 must be able to parse it.
"""

import fcntl
import hashlib
import json
import platform
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

OLDEST_PYTHON = (3, 11)


def run(what: str, *command: object) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        last_lines = (done.stdout + done.stderr).strip().splitlines()[-3:]
        sys.exit(
            f"cannot {what} ({' '.join(last_lines)}); "
            "set `python` in the inventory to reuse an environment that the host has"
        )


def own_environment(root: Path, requirements: Path) -> Path:
    """Make an environment once for all runs, and for all like hosts that share this folder."""
    kind = f"{sys.version} {platform.machine()} {requirements.read_text()}"
    folder = root / f"python-{hashlib.sha256(kind.encode()).hexdigest()[:12]}"
    python = folder / "bin" / "python"
    with (root / "python.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "ready").exists():
            run("make a Python environment", sys.executable, "-m", "venv", folder)
            pip = (python, "-m", "pip", "--disable-pip-version-check")
            run("install hflbed's dependencies", *pip, "install", "-r", requirements)
            (folder / "ready").touch()
    return python


def main() -> None:
    folder = Path(sys.argv[0]).resolve().parent
    if tuple(sys.version_info) < OLDEST_PYTHON:
        sys.exit(
            f"{sys.executable} is Python {platform.python_version()}, but hflbed needs "
            f"{OLDEST_PYTHON[0]}.{OLDEST_PYTHON[1]} or later"
        )
    options = json.loads((folder / "options.json").read_text())
    bundle = folder / "bundle"
    shutil.rmtree(bundle, ignore_errors=True)  # this does not follow the link to a host's data
    for archive in options["archives"]:
        with zipfile.ZipFile(folder / archive) as zipped:
            zipped.extractall(bundle)
    if options["data"]:
        (bundle / "data").mkdir()
        (bundle / options["data_name"]).symlink_to(Path(options["data"]).absolute())
    python = Path(sys.executable)
    if not options["reuse_python"]:
        python = own_environment(Path(options["root"]).absolute(), bundle / "requirements.txt")
    command = shlex.join([str(python), "-P", "-m", "hflbed.deploy.ansible.requests", str(folder)])
    (folder / "host").write_text(
        f"export PYTHONPATH={shlex.quote(str(bundle / 'lib'))}${{PYTHONPATH:+:$PYTHONPATH}}\n"
        f'export PYTHONUTF8=1\nexec {command} "$@"\n'
    )


if __name__ == "__main__":
    main()
