"""Bad instances, options and plans get a message that names the cause."""

import numpy as np
import pytest

from hflbed.errors import InputError
from hflbed.scheduling import Instance, latency, plan
from hflbed.scheduling.instance_file import read_instance
from hflbed.scheduling.policies import canonical_name, check_policy

GOOD = {"compute_s": [1, 2], "upload_s": [[1, None], [3, 0.001]], "backbone_s": [5, 6]}
TEXT = '{\n"compute_s": [1, 2],\n"upload_s": [[1, null], [3, 1e-3]],\n"backbone_s": [5, 6]\n}\n'


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"compute_s": [1, np.nan]}, r"compute_s\[1\] is nan: NaN"),
        ({"upload_s": np.array([[1, np.nan], [1, 1]])}, r"upload_s\[0\]\[1\] is nan"),
        ({"backbone_s": [-1, 1]}, r"backbone_s\[0\] is -1: .* negative"),
        ({"upload_s": [[1, -np.inf], [1, 1]]}, "negative"),
        ({"backbone_s": [1, np.inf]}, "limit"),
        ({"compute_s": [1, 10**400]}, "limit"),
        ({"compute_s": [1, None]}, r"compute_s\[1\] is None, not a number"),
        ({"compute_s": [1, "2"]}, "'2', not a number"),
        ({"compute_s": [1, True]}, "True, not a number"),
        ({"compute_s": []}, "compute_s .* empty"),
        ({"backbone_s": 5}, "backbone_s must be a list .* it is 5"),
        ({"upload_s": [[1, 2, 3], [1, 2, 3]]}, "2 rows .* of 2 numbers .* 2 × 3"),
        ({"upload_s": [[1, 2], [1]]}, "rows differ in length"),
        ({"upload_s": [[1, 2], [None, np.inf]]}, "client 1 has no reachable edge"),
    ],
)
def test_bad_instances(change, message):
    with pytest.raises(InputError, match=message):
        Instance(**GOOD | change)


def test_an_instance_keeps_its_own_copy():
    compute_s = np.array([1.0, 2.0])
    instance = Instance(**GOOD | {"compute_s": compute_s})
    compute_s[0] = -1
    assert instance.compute_s[0] == 1


@pytest.mark.parametrize(
    ("policy", "options", "size", "message"),
    [
        ("tsdp", {}, {"edges": 3}, "at most two edges, and there are 3"),
        ("exhaustive", {}, {"clients": 10**6, "edges": 32}, r"too large: about 10\^1505150"),
        ("exhaustive", {}, {"clients": 100, "edges": 1, "select": 50}, "too large"),
        ("fedch", {}, {"clients": 10**5}, "at most 2000 clients"),
        ("tsdp", {"form": "algorithm-1"}, {"clients": 10**5}, "cubic time"),
        ("tsdp-asisted", {}, {}, "did you mean tsdp-assisted"),
        ("mine.py", {}, {}, "mine.py:FUNCTION"),
        ("bag", {"phases": 2}, {}, "no option 'phases'; it takes none"),
        ("exact", {"time_limit": 2}, {}, "did you mean time_limit_s"),
        ("exact", {"time_limit_s": np.nan}, {}, "must be above 0"),
        ("tsdp-assisted", {"phases": 6}, {}, "from 1 to 5, not 6"),
        ("tsdp-assisted", {"cpr": ["swap"]}, {}, "migrate or swap"),
        ("mine.py:plan", {"select": 1}, {}, "a setting of its own"),
        ("joint", {}, {"select": 0}, "from 1 to the 4 clients, not 0"),
        ("joint", {}, {"select": 5}, "not 5"),
    ],
)
def test_bad_policies(policy, options, size, message):
    with pytest.raises(InputError, match=message):
        check_policy(policy, options, **{"clients": 4, "edges": 2} | size)


def test_names_ignore_letter_case_but_paths_keep_it():
    assert canonical_name(" Max-SNR") == "max-snr"
    assert canonical_name("My.py:Plan") == "My.py:Plan"
    assert plan(Instance(**GOOD), "TSDP") == plan(Instance(**GOOD), "tsdp")


@pytest.mark.parametrize(
    ("association", "shares", "message"),
    [
        (None, None, "must be a list"),
        ([0], None, "1 entries for 2 clients"),
        ([0, 2], None, r"association\[1\] is 2, not an edge index from 0 to 1"),
        ([0, -1], None, "is -1"),
        ([0, 0.5], None, "is 0.5"),
        ([1, 1], None, "client 0 is on edge 1, which is out of its reach"),
        ([None, None], None, "no client"),
        ([0, 0], [0.6, 0.6], "edge 0 sum to 1.2"),
        ([0, 0], [1, 0], r"shares\[1\] is 0"),
        ([0, 0], [np.nan, 0.5], r"shares\[0\] is nan"),
        ([0, None], [0.5, 0.5], "a share but no edge"),
    ],
)
def test_bad_plans(association, shares, message):
    with pytest.raises(InputError, match=message):
        latency(Instance(**GOOD), association, shares)
    with pytest.raises(InputError, match="returned an invalid plan"):
        plan(Instance(**GOOD), lambda instance: (association, shares))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_files_as_people_save_them(tmp_path, encoding):
    file = tmp_path / "instance.json"
    file.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert read_instance(file).upload_s.tolist() == [[1, np.inf], [3, 0.001]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TEXT.replace("upload_s", "upload"),
            r"json:3: unknown key 'upload' \(did you mean upload_s",
        ),
        (TEXT.replace("backbone_s", "compute_s"), "json:4: compute_s is already given on line 2"),
        (TEXT.replace("[5, 6]", "[5, NaN]"), r"json:4: backbone_s\[1\] is nan"),
        (TEXT.replace("[5, 6]", "[5, 6],"), r"json:[45]: is not JSON"),
        (TEXT.replace("null", "1e999"), "1e999 is above the limit"),
        (TEXT.replace("null", "9" * 5000), "above the limit"),
        (TEXT.replace("[1, 2]", '["1,5", 2]'), "json:2: .*'1,5', not a number"),
        (TEXT.replace("[5, 6]", '{"a": 5, "b": 6}'), "json:4: backbone_s must be a list"),
        (TEXT.replace("[1, 2]", "[" * 100 + "]" * 100), "json:2: compute_s must be a list"),
        ('{"compute_s": [1]}', "lacks upload_s and backbone_s"),
        ("[1]", "must hold an object"),
        ("[" * 200_000, "nested too deeply"),
        ("\n", "is empty"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files(tmp_path, text, message):
    file = tmp_path / "instance.json"
    file.write_text(text)
    with pytest.raises(InputError, match=message):
        read_instance(file)
