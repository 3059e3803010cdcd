"""The bundle, and the batch script: what reaches a host, checked without any host."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from hflbed.deploy.ansible.bundle import pack
from hflbed.deploy.ansible.deployment import deployment
from hflbed.deploy.ansible.host_checks import check_packages
from hflbed.deploy.slurm.batch import Resources, batch_script
from hflbed.deploy.slurm.job import spread
from hflbed.emulation.traces.library import open_traces
from hflbed.errors import InputError
from hflbed.scenario import load_scenario

USERS_FILES = {
    "mine.py": "import helper\nfrom tools.deep import x\ndef task(): ...\n",
    "helper.py": "def later():\n    import second\n",
    "second.py": "",
    "tools/__init__.py": "",
    "tools/deep.py": "x = 1\n",
    "tools/table.csv": "1\n",
    "unrelated.py": "",
    "secret.txt": "",
    "images/train/a.txt": "a",
}


@pytest.fixture
def users_scenario(tmp_path):
    for name, text in USERS_FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    task = {"name": f"{tmp_path}/mine.py:task", "path": tmp_path / "images"}
    nodes = {"edges": [{"name": "e"}], "clients": [{"name": "c"}]}
    return load_scenario({"rounds": 1, "task": task, **nodes})


def install(bundle, **options):
    defaults = {"archives": ["code.zip"], "data": None, "data_name": bundle.data_name}
    options = defaults | {"reuse_python": True} | options
    (bundle.code.parent / "options.json").write_text(json.dumps(options))
    subprocess.run([sys.executable, bundle.code], check=True)
    return bundle.code.parent / "bundle"


def test_a_bundle_holds_what_the_scenario_uses_and_nothing_else(users_scenario, tmp_path):
    bundle = pack(users_scenario, tmp_path, with_data=True)

    with zipfile.ZipFile(bundle.code) as zipped:
        files = {n.removeprefix("files/0/") for n in zipped.namelist() if n.startswith("files/")}
    assert files == USERS_FILES.keys() - {"unrelated.py", "secret.txt", "images/train/a.txt"}
    shipped = load_scenario(install(bundle, archives=["code.zip", "data.zip"]) / "scenario.json")
    assert (shipped.task.path / "train/a.txt").read_text() == "a"
    assert shipped.task.name == f"{tmp_path}/bundle/files/0/mine.py:task"


def test_a_hosts_own_data_is_linked_and_survives_a_second_install(users_scenario, tmp_path):
    bundle = pack(users_scenario, tmp_path, with_data=False)

    for _ in range(2):
        folder = install(bundle, data=str(tmp_path / "images"))

    assert bundle.data is None
    assert (folder / "data/images/train/a.txt").resolve().read_text() == "a"


def test_an_installed_copy_packs_the_same_build_as_the_checkout(scenario, tmp_path):
    folder = install(pack(scenario, tmp_path, with_data=False))
    first = (tmp_path / "code.zip").read_bytes()
    code = (
        "import pathlib, hflbed, hflbed.deploy.ansible.bundle as b; print(b.__file__);"
        "b.pack(hflbed.load_scenario('bundle/scenario.json'), pathlib.Path(), with_data=False)"
    )

    env = os.environ | {"PYTHONPATH": str(folder / "lib")}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=env, text=True
    )

    assert printed.startswith(str(folder))
    assert (tmp_path / "code.zip").read_bytes() == first


def test_missing_and_old_packages_are_named():
    with pytest.raises(InputError, match=r"numpy>=999 \(it has \d.*absent-thing \(it has none\)"):
        check_packages(["numpy>=999", "absent-thing", "pydantic>=2"])


@pytest.mark.parametrize("record", [None, "{", "[]"])
def test_a_folder_without_a_sound_record_is_refused(tmp_path, record):
    if record:
        (tmp_path / "deployment.json").write_text(record)

    with pytest.raises(InputError, match=r"is not a folder of|damaged"), deployment(tmp_path):
        pass


def test_the_script_asks_for_the_resources(scenario, tmp_path):
    resources = Resources(3, "gpu", "1:30:00", "a100:2", None, ["--comment=a b"])

    lines = batch_script(scenario, tmp_path, resources, resume=False).splitlines()

    assert {line.removeprefix("#SBATCH ") for line in lines} >= {
        *("--nodes=3", "--partition=gpu", "--time=1:30:00", "--gpus-per-node=a100:2"),
        *("--exclusive", "--mem=0", "--requeue", '--comment="a b"'),
    }


@pytest.mark.parametrize(("setting", "enforced"), [(None, True), (False, False)])
def test_any_name_passes_through_the_scripts_shell(tmp_path, monkeypatch, setting, enforced):
    name, out = "SCENARIO $(id) `id` \\ '\" é", tmp_path / "a $b 'c"
    nodes = {"edges": [{"name": "e"}], "clients": [{"name": name}]}
    scenario = load_scenario({"rounds": 1, "enforce_shares": setting, **nodes})
    echo = tmp_path / "echo"
    echo.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\ncat\n')
    echo.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(echo))

    script = batch_script(scenario, out, Resources(2), resume=True)
    *arguments, given = subprocess.check_output(["sh", "-c", script], text=True).splitlines()

    assert arguments[-2:] == [f"--out={out}", "--resume"]
    assert load_scenario(json.loads(given)) == scenario.model_copy(
        update={"enforce_shares": enforced}
    )


@pytest.mark.parametrize(
    "resources", [Resources(8), Resources(2, partition="a\nb"), Resources(2, more=["account"])]
)
def test_impossible_resources_are_refused(scenario, tmp_path, resources):
    with pytest.raises(InputError, match=r"has only 7 nodes|is no option for sbatch"):
        batch_script(scenario, tmp_path, resources, resume=False)


def test_nodes_are_dealt_over_the_allocation(scenario):
    placed = spread(scenario, {"n1": "10.0.0.1", "n2": "10.0.0.2", "n3": "10.0.0.3"}, 20_001)

    assert {name: [node.identity.name for node in nodes] for name, nodes in placed.items()} == {
        "n1": ["cloud", "phone-0", "own"],
        "n2": ["north", "phone-1"],
        "n3": ["../authority", "phone-2"],
    }
    assert str(placed["n1"][0].address) == "10.0.0.1:20001"


def test_a_folder_of_named_traces_and_a_partition_file_are_shipped(tmp_path):
    (tmp_path / "lte").mkdir()
    for name in ("lte/a.txt", "lte/b.txt", "map.json"):
        (tmp_path / name).write_text("1")
    scenario = load_scenario(
        {
            "rounds": 1,
            "task": {"partition": {"kind": "file", "file": tmp_path / "map.json"}},
            "traces": {"bus": {"file": tmp_path / "lte"}},
            "edges": [{"name": "e"}],
            "clients": [{"name": "c", "uplink_trace": "bus"}],
        }
    )
    with zipfile.ZipFile(pack(scenario, tmp_path, with_data=False).code) as archive:
        archive.extractall(tmp_path / "host")
    there = load_scenario(tmp_path / "host/scenario.json")
    assert there.task.partition.file.is_relative_to(tmp_path / "host")
    assert [one.file.relative_to(tmp_path).parts[0] for one in open_traces(there)] == ["host"] * 2
