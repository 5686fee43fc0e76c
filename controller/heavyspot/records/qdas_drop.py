"""Drops a Q-DAS file for each finished part into a folder, from a thread of its own.

The ledger is the queue, and a bookmark beside it says how far the files have got. So the folder may be away for any
time, even over a restart, and whoever reads the files may delete them.
"""

import contextlib
import json
import logging
import re
import threading
import time
from pathlib import Path
from typing import Any

from heavyspot.config.quality import QdasSettings
from heavyspot.config.setup import Setup
from heavyspot.errors import InputError
from heavyspot.records.ledger.drafts import drafted
from heavyspot.records.ledger.pages import PageReader
from heavyspot.records.ledger.reader import Record, Selection
from heavyspot.records.qdas import write_dfq

_FORMAT = 1
_RETRY_S = 10.0
_PACE_S = 0.05
"""Between the files of a backlog, which would otherwise compete with the control loop for the interpreter."""
_LEAVING_S = 3.0

_log = logging.getLogger("heavyspot")


class _Places(PageReader):
    def started(self, part: int) -> float:
        """Zero if there is no such part."""
        return float(max(self._column("SELECT started FROM parts WHERE id = ?", part), default=0))

    def last_before(self, started: float) -> int:
        """No part up to this id began after that time."""
        later = self._column("SELECT id FROM parts WHERE started > ? ORDER BY id LIMIT 1", started)
        return min([self.last_settled(), *(part - 1 for part in later)])


class QdasDrop:
    """A listener. Make it once the ledger is open, and before any part begins."""

    def __init__(self, setup: Setup, settings: QdasSettings) -> None:
        self._stand, self._database, self._encoding = setup.stand.name, setup.database, settings.encoding
        self._folder = (setup.path or setup.database).parent / settings.folder
        self._bookmark = Path(f"{setup.database}.qdas")
        self._is_new = not self._bookmark.exists()
        self._is_behind = False
        self._wake, self._leaving = threading.Event(), threading.Event()
        with contextlib.closing(_Places(self._database)) as reader:
            self._done = reader.last_settled() if self._is_new else self._find_place(reader)
            # The thread tries again, and reports it.
            with contextlib.suppress(InputError):
                self._mark(reader)
        self._thread = threading.Thread(target=self._work, name="Q-DAS files", daemon=True)
        self._thread.start()

    def __call__(self, topic: str, _message: dict[str, Any]) -> None:
        if topic == "part":
            self._wake.set()

    def close(self) -> None:
        """A folder that hangs is left behind. The next start writes what is missing."""
        self._leaving.set()
        self._wake.set()
        self._thread.join(_LEAVING_S)

    def _find_place(self, reader: _Places) -> int:
        try:
            mark = json.loads(self._bookmark.read_bytes())
            if mark["format"] != _FORMAT:
                raise ValueError
            part, started = int(mark["id"]), float(mark["started"])
            # A ledger that was restored or replaced uses the same ids for other parts.
            return part if reader.started(part) == started else reader.last_before(started)
        except (OSError, ValueError, KeyError, TypeError, OverflowError):
            _log.warning("%s cannot be read, so every part on record gets its Q-DAS file again", self._bookmark)
            return 0

    def _mark(self, reader: _Places) -> None:
        with drafted(self._bookmark) as draft:
            draft.write_text(
                json.dumps({"format": _FORMAT, "id": self._done, "started": reader.started(self._done)})
            )

    def _work(self) -> None:
        # Only at the first start. Later, a missing folder may be a share that is not mounted.
        if self._is_new:
            with contextlib.suppress(OSError):
                self._folder.mkdir()
        while True:
            self._wake.clear()
            is_last = self._leaving.is_set()
            try:
                self._catch_up()
            except Exception as error:
                if not self._is_behind:
                    _log.warning("Q-DAS files are waiting, and none is lost: %s", error)
                self._is_behind = True
            else:
                if self._is_behind:
                    _log.info("Q-DAS files are up to date again in %s", self._folder)
                self._is_behind = False
            if is_last:
                return
            self._wake.wait(_RETRY_S if self._is_behind else None)

    def _catch_up(self) -> None:
        with contextlib.closing(_Places(self._database)) as reader:
            for record in reader.summaries(Selection(after_id=self._done)):
                if record["verdict"] is None:
                    return
                with drafted(self._folder / self._name(record)) as draft, draft.open("wb") as file:
                    write_dfq([record | {"stand": self._stand}], file, self._encoding)
                self._done = record["id"]
                self._mark(reader)
                self._leaving.wait(_PACE_S)

    def _name(self, record: Record) -> str:
        """Always the same for one record. The time tells apart the records of two ledgers."""
        stand, serial = (re.sub("[^A-Za-z0-9-]+", "_", text)[:40] for text in (self._stand, record["serial"]))
        started = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(record["started"]))
        return f"{stand}-{started}-{record['id']}-{serial}.dfq"
