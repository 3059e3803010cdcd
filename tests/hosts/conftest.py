import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from hosts.machines import PATH, Campus

TOOLS = (
    *("unshare", "nsenter", "ip", "tc", "ssh", "sshd", "tcsh", "fish"),
    *("munged", "slurmctld", "slurmd", "sbatch"),
)


@pytest.fixture
def campus():
    if os.environ.get("HFLBED_TEST_HOSTS") != "1":
        pytest.skip("makes network namespaces, which needs root: run `make test-hosts` as root")
    assert os.geteuid() == 0, "the host tests need root"
    missing = [tool for tool in TOOLS if not shutil.which(tool, path=PATH)]
    assert not missing, f"{', '.join(missing)} not found: run .ci/packages"
    with ExitStack() as stack:
        # Not pytest's tmp_path, which the machines' user could not enter.
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hflbed-campus-")))
        root.chmod(0o755)
        stack.callback(_show_logs, root)
        yield Campus(root, stack)


def _show_logs(root):
    """pytest shows this only for a test that failed."""
    for log in sorted([*root.rglob("*.log"), *root.rglob("slurm-*.out")]):
        print(f"--- {log.relative_to(root)}", *log.read_text().splitlines()[-12:], sep="\n")
