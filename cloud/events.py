"""The cloud's events: each goes to its log and to the run folder."""

import logging

from hflbed.errors import RunError
from hflbed.records.folder import RunFolder

log = logging.getLogger(__name__)

LEVELS = {
    "joined": logging.INFO,
    "listening": logging.INFO,
    "progress": logging.INFO,
    "note": logging.INFO,
}


class EventLog:
    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self.round = 0  # the round that is being prepared or run
        self.closed = False  # once the run is over, nodes that leave are not news

    def add(self, kind: str, node: str | None, message: str) -> None:
        log.log(LEVELS.get(kind, logging.WARNING), "%s", message)
        try:
            self._folder.append_event(kind, self.round, node, message)
        except RunError as error:
            # Events come from gRPC handlers. The next checkpoint fails alike, and ends the run.
            log.warning("%s", error)
