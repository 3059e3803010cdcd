"""The state from which a run resumes.

It is one file, the model, with the rest in its metadata. So one rename commits a round, and the
round's record can be restored from it if the process died before writing the line.
"""

import json
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import to_json

from hflbed.errors import InputError
from hflbed.records.folder import FORMAT, RunFolder
from hflbed.tensors.layout import Layout
from hflbed.tensors.modelfile import load_model, read_metadata, save_model

KEY = "hflbed"


@dataclass
class Checkpoint:
    model: memoryview
    round: int = 0
    clock_s: float = 0.0
    measuring: dict[str, Any] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)

    def metadata(self) -> dict[str, str]:
        state = {
            "format": FORMAT,
            "round": self.round,
            "clock_s": self.clock_s,
            "measuring": self.measuring,
            "record": self.record,
        }
        # It holds every series, for which the standard library's writer takes ten times as long.
        return {KEY: to_json(state, inf_nan_mode="null").decode()}


def commit(
    folder: RunFolder,
    layout: Layout,
    model: memoryview,
    metadata: dict[str, str],
    record: dict[str, Any],
) -> None:
    with folder.replacing(folder.model) as draft:
        save_model(draft, layout, model, metadata)
    folder.append_round(record)


def restore(folder: RunFolder, layout: Layout) -> Checkpoint | None:
    """Return the last finished round, with the records mended to end at it."""
    if not folder.model.exists():
        folder.mend_rounds(None)
        return None
    try:
        state = json.loads(read_metadata(folder.model)[KEY])
    except (KeyError, ValueError) as error:
        raise InputError(f"{folder.model} is not a checkpoint of this run: {error}") from None
    model = load_model(folder.model, layout)
    folder.mend_rounds(state["record"])
    # The first release kept other estimates, under another key. Such a run is calibrated anew.
    measuring = state.get("measuring", {})
    return Checkpoint(model, state["round"], state["clock_s"], measuring, state["record"])
