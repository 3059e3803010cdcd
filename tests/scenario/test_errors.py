import random

import pytest

from hflbed.errors import InputError
from hflbed.scenario import load_scenario


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rounds", "round", "1: round: unknown key; did you mean 'rounds'?"),
        (
            "compute_s",
            "compute",
            "8: clients.phone.compute: unknown key; did you mean 'compute_s'?",
        ),
        ("compute_s", "backbone_s", "8: clients.phone.backbone_s: unknown key; it belongs in an"),
        ("count: 4", "compute_s: 1", "8: clients.0.compute_s: is also set at s.yaml:7"),
        ("rounds: 8", "rounds: 0", "1: rounds: must be at least 1, not 0"),
        ("rounds: 8", "rounds: 2.5", "1: rounds: must be a whole number, not 2.5"),
        ("rounds: 8", "rounds: yes", "1: rounds: must be a number, not true"),
        ("rounds: 8", "rounds: 010", "1: rounds: '010' may be octal or decimal"),
        ("rounds: 8", 'rounds: "010"', "1: rounds: '010' may be octal or decimal"),
        ("rounds: 8", "rounds:", "1: rounds: has no value"),
        (": 0.5", ": 1:30", "8: clients.0.compute_s: '1:30' may be minutes or hours"),
        (": 0.5", ": 1,5", "8: clients.0.compute_s: '1,5' has a comma"),
        (": 0.5", ": .nan", "8: clients.0.compute_s: '.nan' is not a finite number"),
        (": 0.5", ": 1e999", "8: clients.0.compute_s: '1e999' is not a finite number"),
        (": 0.5", ": NaN", "8: clients.phone.compute_s: must be a number, not 'NaN'"),
        (": 0.5", ": -1", "8: clients.phone.compute_s: must be at least 0, not -1"),
        (": 0.5", ": 5ms", "8: clients.phone.compute_s: must be a number, not '5ms'; the key"),
        (": 0.5", ": !!python/name:os.getcwd a", "8: clients.0.compute_s: tags that start with !"),
        ("far: 0.2", "far: 1,5", "9: clients.0.upload_s.5: has no value; if this is a decimal"),
        ("far: 0.2", "far:0.2", "9: clients.0.upload_s.far:0.2: has no value; put a space"),
        ("far: 0.2", "fra: 0.2", "9: clients.phone.upload_s.fra: no edge is called 'fra'; did"),
        ("{near: 0.05, far: 0.2}", "{near: null}", "9: clients.phone.upload_s: reaches no edge"),
        ("count: 4", "uplink_mbps: 4", "7: clients.phone.uplink_mbps: upload_s already describes"),
        ("1: 0.1, 5", "2: 0.1, 5", "4: edges.far.backbone_s.from_round: must start at round 1"),
        ("1: 0.1, 5", "1: 0.1, 0", "4: edges.far.backbone_s.from_round.0: '0' is not a round"),
        ("5: 3.0", "5: x", "4: edges.far.backbone_s.from_round.5: must be a number, not 'x'"),
        ("3.0}", "3.0}, x: 1", "4: edges.far.backbone_s.x: cannot stand beside from_round"),
        ("name: phone", "name: NEAR", "6: clients.0.name: 'NEAR' is already taken by 'near'"),
        ("name: far", "name: phone-3", "6: clients.0.name: 'phone-3' is already taken"),
        ("name: phone", "name: Cloud", "6: clients.0.name: 'Cloud' is reserved"),
        ("name: phone", 'name: "a\\nb"', "6: clients.0.name: the name 'a\\nb' holds a control"),
        ("name: phone", 'name: "a "', "6: clients.0.name: the name 'a ' is empty, or has a space"),
        ("name: phone", f"name: a{'/' * 70}", "6: clients.0.name: is too long"),
        ("name: phone", "slowdown: 2", "6: clients.0.name: is missing"),
        ("count: 4", "count: 999999", "5: clients: 999,999 clients are above the limit of 20,000"),
        ("    count", "\tcount", "7: not valid YAML; indent with spaces, not tabs"),
        ("count: 4", "count:\xa04", "7: not valid YAML; replace the no-break space"),
        ("count: 4", "count:4", "7: not valid YAML; put a space after the colon"),
        ("edges:", "---\nedges:", "3: a second document starts here"),
        ("edges:", "edges: \x07", "2: remove the control character U+0007"),
    ],
)
def test_a_wrong_file_is_refused_with_line_and_key(refusal, base, old, new, message):
    assert refusal(text=base.replace(old, new)).startswith(f"s.yaml:{message}")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("rounds", "write KEY=VALUE"),
        ("polcy=bag", "polcy: unknown key; did you mean 'policy'?"),
        ("policy=bga", "policy: unknown policy 'bga'"),
        ("policy=mine.py:plan", "policy: no such file"),
        ("policy_options.phase=2", "policy_options: policy tsdp-assisted has no option 'phase'"),
        ("edges.fra.backbone_s=1", "edges has no entry 'fra'; did you mean 'far'?"),
        ("clients.phone-4.compute_s=1", "clients has no entry 'phone-4'"),
        ("clients.phone.uplink_trace=none.txt", "clients.phone.uplink_trace: no such file"),
        ("clients.phone.device=gpu", "clients.phone.device: must be auto, cpu, cuda"),
        ("rounds.x=1", "the value there is 8, which has no part 'x'"),
        ("task.batch=1", "task.batch: unknown key; did you mean 'batch_size'?"),
        ("task.learning_rate=on", "task.learning_rate: must be a number, not true"),
        ("task.partition={kind: sizes, samples: [1]}", "task.partition.samples: has 1 count(s)"),
        ("upload_format=int4", "upload_format: must be 'native', 'float16' or 'int8', not 'int4'"),
        ("edges=[]", "edges: needs at least one entry"),
        ("min_updates=5", "min_updates: is 5, but the scenario has only 4"),
        ("select=5", "select: is 5, but the scenario has only 4"),
        ("round_timeout_s=0.4", "round_timeout_s: no round can finish in 0.4 s"),
        ("radio.band_mhz=5", "radio: has no effect"),
        ("faults=[{round: 2, node: phon, action: crash}]", "faults.0.node: no edge or client"),
        ("faults=[{round: 2, node: far, action: return}]", "faults.0.action: 'far' cannot return"),
    ],
)
def test_a_wrong_override_is_named(refusal, override, message):
    assert refusal(override).startswith(f"--set {override}: {message}")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["client_fraction=0.5", "min_updates=3"], "client_fraction draws only 2"),
        (["select=2", "min_updates=3"], "select takes only 2"),
        (["compute_mode=staged", "edge_rounds=2"], "staged needs edge_rounds 1"),
        (["edges.far.count=2", "policy=tsdp"], "at most two edges"),
        (
            ["clients=[{name: a, position_m: [0, 0]}]"],
            "s.yaml:3: edges.near.position_m: is missing",
        ),
        (
            [
                "clients=[{name: a, waypoints: "
                "[{at_s: 2, position_m: [0, 0]}, {at_s: 2, position_m: [1, 0]}]}]"
            ],
            "clients.a.waypoints.1.at_s: must be later",
        ),
        (
            [
                "faults=[{round: 2, node: phone, action: crash}, "
                "{round: 3, node: phone-1, action: freeze}]"
            ],
            "'phone-1' is still down from round 2",
        ),
    ],
)
def test_settings_that_contradict_each_other(refusal, overrides, message):
    assert message in refusal(*overrides)


def test_limits(refusal):
    bomb = "a0: &a0 [x]\n" + "".join(
        f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 20)
    )
    chain = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 99))
    assert "limit of 4,000,000 values" in refusal(text=bomb)
    assert "deeper than the limit" in refusal(text=chain)
    assert "deeper than the limit" in refusal(text="a: " + "[" * 40 + "]" * 40)
    assert "nesting" in refusal(text="a: " + "[" * 100_000)
    assert "needs a complete &a" in refusal(text="a: &a [*a]")


def test_what_is_not_a_scenario(refusal, tmp_path):
    assert "is empty" in refusal(text="# nothing\n")
    assert "holds a list" in refusal(text="- 1\n")
    for source, message in (
        (tmp_path, "is a folder"),
        ("celular", "did you mean 'cellular'"),
        ("x" * 5000, "cannot be read"),
        ({"rounds": 1, "edges": [{"name": "e"}]}, "scenario: clients: is missing"),
    ):
        with pytest.raises(InputError, match=message):
            load_scenario(source)


def test_damaged_text_loads_or_gives_one_line(load, base):
    pieces = [*"{}[]:,-&*!#'\"\n ", "null", "<<: ", "from_round", "[1]", "{a: 1}", "1e400", "? "]
    stream = random.Random(1)
    refused = 0
    for _ in range(400):
        at = stream.randrange(len(base))
        text = base[:at] + stream.choice(pieces) + base[at + stream.randrange(6) :]
        try:
            load(text=text)
        except InputError as error:
            assert str(error).startswith("s.yaml") and "\n" not in str(error)
            refused += 1
    assert refused > 200
