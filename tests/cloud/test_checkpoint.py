import json

import pytest

from hflbed import InputError
from hflbed.cloud.checkpoint import Checkpoint, commit, restore
from hflbed.records.folder import RunFolder
from hflbed.tensors.layout import Layout, Tensor

LAYOUT = Layout([Tensor("weights", "float32", (2,))])


@pytest.fixture
def folder(tmp_path):
    folder = RunFolder(tmp_path)
    for number in (1, 2, 3):
        estimates = {"series": [number]}
        record = {"round": number, "loss": float("nan")}
        state = Checkpoint(memoryview(bytes([number] * 8)), number, 1.5, estimates, record)
        commit(folder, LAYOUT, state)
    return folder


@pytest.mark.parametrize("cut", [0, 1, 9, len('{"round": 3, "loss": null}\n')])
def test_a_missing_or_half_written_last_line_is_restored_from_the_checkpoint(folder, cut):
    whole = folder.rounds.read_bytes()
    folder.rounds.write_bytes(whole[: len(whole) - cut])
    state = restore(folder, LAYOUT)
    assert folder.rounds.read_bytes() == whole
    assert json.loads(whole.splitlines()[-1]) == {"round": 3, "loss": None}
    assert (state.round, state.clock_s, bytes(state.model)) == (3, 1.5, bytes([3] * 8))
    assert state.measuring == {"series": [3]}


def test_records_without_their_model_are_refused_and_kept(folder):
    whole = folder.rounds.read_bytes()
    folder.model.unlink()
    with pytest.raises(InputError, match="has 3 rounds"):
        restore(folder, LAYOUT)
    assert folder.rounds.read_bytes() == whole
