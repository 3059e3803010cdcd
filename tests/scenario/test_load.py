import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hflbed.errors import InputError
from hflbed.scenario import Scenario, builtin_scenarios, load_scenario
from hflbed.scenario.values import FromRound

RICH = """\
rounds: 3
policy: code/p.py:plan
task: {name: image-folder, path: images}
edges:
  - {name: cell, count: 2, position_m: [0, 1]}
clients:
  - {name: 🚌 bus, uplink_trace: {cell: {from_round: {1: t.txt, 2: null}}}}
  - {name: car, count: 2, waypoints: [{at_s: 0, position_m: [5, 5]}]}
  - {name: pc, upload_s: {from_round: {1: 1e-7, 3: {cell: 1, cell-1: 2}}}}
faults:
  - {round: 3, node: car-0, action: return}
  - {round: 2, node: car, action: crash}
"""


@pytest.fixture
def rich(tmp_path):
    folder = tmp_path / "study"
    (folder / "code").mkdir(parents=True)
    (folder / "code/p.py").touch()
    (folder / "t.txt").touch()
    (folder / "s.yaml").write_text(RICH, encoding="utf-8")
    return folder / "s.yaml"


def test_groups_become_nodes_everywhere(rich):
    scenario = load_scenario(rich)
    assert [client.name for client in scenario.clients] == ["🚌 bus", "car-0", "car-1", "pc"]
    assert scenario.client("pc").upload_s == FromRound({1: 1e-7, 3: {"cell-0": 1, "cell-1": 2}})
    assert [(fault.round, fault.node) for fault in scenario.faults] == [
        (2, "car-0"),
        (2, "car-1"),
        (3, "car-0"),
    ]
    with pytest.raises(InputError, match="no edge called 'cel-1'; did you mean 'cell-1'"):
        scenario.edge("cel-1")


def test_paths_are_relative_to_the_scenario(rich):
    folder = rich.parent
    assert set(load_scenario(rich).files()) == {
        folder / "code/p.py",
        folder / "t.txt",
        folder / "images",
    }
    assert load_scenario(rich, ["policy=code\\p.py:plan"]) == load_scenario(rich)


def test_an_overrides_path_is_tried_in_the_working_folder_first(rich, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.txt").touch()
    scenario = load_scenario(rich, ["clients.pc={name: pc, uplink_trace: t.txt}"])
    assert scenario.client("pc").uplink_trace == tmp_path / "t.txt"
    assert rich.parent / "t.txt" in scenario.files()


def test_a_resolved_scenario_loads_as_itself(rich):
    scenario = load_scenario(rich)
    assert Scenario.model_validate(scenario.model_dump(mode="json")) == scenario
    assert load_scenario(scenario.model_dump()) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    shipped = scenario.with_paths(lambda path: path.relative_to(rich.parent))
    assert shipped.policy == "code/p.py:plan"
    file = rich.with_name("resolved.json")
    file.write_text(json.dumps(shipped.model_dump(mode="json"), indent="\t"))
    assert load_scenario(file) == scenario


@pytest.mark.parametrize("name", builtin_scenarios())
def test_builtins(name):
    scenario = load_scenario(name)
    assert load_scenario(scenario.model_dump(mode="json")) == scenario
    assert builtin_scenarios()[name].read_text(encoding="utf-8").startswith("# ")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_windows_line_ends(load, base, encoding):
    text = base.replace("phone", "téléphone de Zoë")
    Path("other.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_scenario("other.yaml") == load(text=text)


def test_a_legacy_code_page_is_refused_not_guessed(tmp_path, base):
    (tmp_path / "s.yaml").write_bytes(base.replace("phone", "café").encode("cp1252"))
    with pytest.raises(InputError, match=r"s\.yaml:6: byte 0xE9 .* save the file as UTF-8"):
        load_scenario(tmp_path / "s.yaml")


@pytest.mark.parametrize("name", ["no", "1", "007", "1.10", "null", "1e3", "true", "1:30"])
def test_names_stay_as_written(load, base, name):
    scenario = load(f"edges.{name}.backbone_s=2", text=base.replace("near", name))
    assert (scenario.edges[0].name, scenario.edges[0].backbone_s) == (name, 2)
    assert scenario.clients[0].upload_s[name] == 0.05


def test_an_accent_matches_however_it_is_composed(load, base):
    scenario = load(text=base.replace("name: near", "name: ne\u0301").replace("near", "né"))
    assert scenario.edge("ne\u0301").name == "né"
    assert scenario.clients[0].reaches("né", 1)


@pytest.mark.parametrize("text", ["1e-3", "1E-3", ".001", "+0.001", "'0.001'", "1.e-3"])
def test_spellings_of_a_number(load, text):
    assert load(f"time_scale={text}").time_scale == 0.001


def test_letter_case_of_a_policy(load):
    assert load("policy=Max-SNR").policy == "max-snr"


def test_anchors_and_merges(load):
    text = """\
rounds: 1
faults:
edges: [{name: a}, {name: b}]
clients:
  - &first {name: x, compute_s: 1, upload_s: &links {a: 1}}
  - {name: y, <<: *first, compute_s: 2}
  - {name: z, upload_s: *links}
"""
    x, y, z = load("clients.z.upload_s.a=5", text=text).clients
    assert (y.name, y.compute_s) == ("y", 2)
    assert (x.upload_s, y.upload_s, z.upload_s) == ({"a": 1}, {"a": 1}, {"a": 5})


def test_a_mapping_may_hold_numpy_values_and_integer_keys():
    scenario = load_scenario(
        {
            "rounds": np.int64(2),
            "edges": [{"name": 1, "position_m": np.array([1.0, 2.0])}],
            "clients": [{"name": "c", "upload_s": {1: {"from_round": {1: np.float32(0.5)}}}}],
        }
    )
    assert scenario.edge("1").position_m == (1, 2)
    assert scenario.client("c").upload_s == {"1": FromRound({1: 0.5})}


def test_loading_needs_neither_torch_nor_the_emulation():
    code = "import sys, hflbed.scenario as s; s.load_scenario('churn'); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"torch", b"hflbed.emulation"} & set(output.split())
