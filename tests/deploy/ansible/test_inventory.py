import shutil
from pathlib import Path

import pytest

from hflbed.deploy.ansible.inventory import load_inventory
from hflbed.errors import InputError
from hflbed.scenario import load_scenario

GOOD = """\
hosts:
  me@a: {nodes: [north, cloud, phone-1], address: "10.0.0.1:8000", listen: "10.1.1.1:9000"}
  b: {nodes: [../authority], address: "fd00::2", python: ~/env/bin/python}
  c: {nodes: [own, phone], address: c.lab, device: ["cuda:2", "cuda:3"]}
"""
needs_ssh = pytest.mark.skipif(not shutil.which("ssh"), reason="ssh is not installed")


@pytest.fixture
def load(scenario, tmp_path):
    def load(text):
        (tmp_path / "hosts.yaml").write_text(text)
        return load_inventory(tmp_path / "hosts.yaml", scenario)

    return load


def test_nodes_get_their_hosts_ports_and_devices(load, scenario):
    inventory = load(GOOD)

    assert {
        host: [
            (n.identity.name, *(map(str, (n.listen, n.address)) if n.listen else ())) for n in nodes
        ]
        for host, nodes in inventory.placed(scenario).items()
    } == {
        "me@a": [
            ("cloud", "10.1.1.1:9000", "10.0.0.1:8000"),
            ("north", "10.1.1.1:9001", "10.0.0.1:8001"),
            ("phone-1",),
        ],
        "b": [("../authority", "[::]:7700", "[fd00::2]:7700")],
        "c": [("phone-0",), ("phone-2",), ("own",)],
    }
    devices = [client.device for client in inventory.with_devices(scenario).clients]
    assert devices == ["cuda:2", None, "cuda:3", "cpu"]
    assert inventory.hosts["b"].python == "./env/bin/python"
    assert type(inventory).model_validate_json(inventory.model_dump_json()) == inventory


@needs_ssh
def test_an_alias_takes_its_address_from_sshs_configuration(load, tmp_path):
    (tmp_path / "config").write_text("Host c\n  HostName 10.9.9.9\n")

    inventory = load(GOOD.replace("address: c.lab, ", "") + "ssh_config: config\n")

    assert inventory.hosts["c"].address == "10.9.9.9"


@needs_ssh
def test_the_example_places_the_demo():
    example = Path(__file__).parents[3] / "examples" / "inventory.yaml"

    assert len(load_inventory(example, load_scenario("demo")).hosts) == 4


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (GOOD, "", "needs the key hosts"),
        ("north, ", "", "hosts.yaml:1: hosts: no host runs 'north'"),
        (" cloud,", "", "no host runs 'cloud'"),
        ("north", "nort", "hosts.yaml:2: hosts.me@a.nodes: the scenario has no 'nort'; did you"),
        ("own, ", "own, north, ", "hosts.yaml:4: hosts.c.nodes: 'north' is already on me@a"),
        ("python", "pyton", "hosts.b.pyton: unknown key; did you mean 'python'?"),
        ("~/env", "$HOME/env", "must be a path that starts with / or ~/"),
        ("cuda:2", "gpu", "must be auto, cpu, cuda"),
        (":8000", ":80000", "must be HOST or HOST:PORT"),
        (":8000", ":65535", "would pass 65535"),
        ("10.0.0.1", "localhost", "other hosts cannot dial localhost"),
        ("fd00::2", "10.0.0.1:8001", "10.0.0.1:8001 is already taken on me@a"),
        ("  b:", "  -b:", "is not HOST or USER@HOST"),
        ("  b:", "  b:22:", "is not HOST or USER@HOST"),
        ("hosts:", "ssh_config: nowhere\nhosts:", "ssh_config: no such file"),
    ],
)
def test_a_mistake_is_named_in_one_line(load, old, new, words):
    with pytest.raises(InputError) as error:
        load(GOOD.replace(old, new))

    assert words in str(error.value) and "\n" not in str(error.value)
