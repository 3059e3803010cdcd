"""A run's scalars as TensorBoard events, through the optional tensorboardX."""

import importlib.util
from pathlib import Path

from hflbed.errors import InputError
from hflbed.records.reader import Run, number


def require_tensorboard() -> None:
    """Say how to get the extra if it is missing."""
    if importlib.util.find_spec("tensorboardX") is None:
        raise InputError("TensorBoard output needs tensorboardX: pip install 'hflbed[tensorboard]'")


def write_scalars(run: Run, folder: Path) -> None:
    """Write each number of the rounds table, with the round as step and `clock_s` as time."""
    # The plain record writer: SummaryWriter's thread would hide a full disk.
    from tensorboardX.event_file_writer import EventsWriter
    from tensorboardX.proto.event_pb2 import Event
    from tensorboardX.summary import scalar

    folder.mkdir(parents=True, exist_ok=True)
    for earlier in folder.glob("events.out.tfevents.*"):
        earlier.unlink()
    writer = EventsWriter(str(folder.absolute() / "events"))
    try:
        for row in run.table("rounds"):
            step = row.pop("round")
            for key, value in row.items():
                if number(value) is not None:
                    event = Event(summary=scalar(key, value), step=step, wall_time=row["clock_s"])
                    writer.write_event(event)
    finally:
        writer.close()
