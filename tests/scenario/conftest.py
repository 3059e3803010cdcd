import pytest

from hflbed.errors import InputError
from hflbed.scenario import load_scenario

BASE = """\
rounds: 8
edges:
  - {name: near, backbone_s: 0.1}
  - {name: far, backbone_s: {from_round: {1: 0.1, 5: 3.0}}}
clients:
  - name: phone
    count: 4
    compute_s: 0.5
    upload_s: {near: 0.05, far: 0.2}
"""


@pytest.fixture
def base():
    return BASE


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load `text` as s.yaml, with overrides."""
    monkeypatch.chdir(tmp_path)

    def load(*overrides, text=BASE):
        (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
        return load_scenario("s.yaml", overrides)

    return load


@pytest.fixture
def refusal(load):
    """The one-line message with which loading fails."""

    def refusal(*overrides, text=BASE):
        with pytest.raises(InputError) as caught:
            load(*overrides, text=text)
        assert len(str(caught.value).splitlines()) == 1
        return str(caught.value)

    return refusal
