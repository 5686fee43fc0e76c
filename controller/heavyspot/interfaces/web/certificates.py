"""A part's certificate for the screen. It is drawn in another process, so that Stop never waits for it."""

import functools
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from heavyspot.errors import HeavyspotError, InputError
from heavyspot.records.ledger.pages import PageReader
from heavyspot.records.ledger.source import find_database

_LONGEST_S = 120


@functools.lru_cache(maxsize=1)
def certificate(records: Path, ledger: str | None, part: int, serial: str) -> bytes:
    try:
        with closing(PageReader(find_database(records))) as reader:
            if reader.ledger_id() != ledger:
                raise InputError(f"{records}: these are another stand's records")
    except InputError as error:
        raise InputError(f"{error}. Start the screen with --records and the stand's file") from None
    with tempfile.TemporaryDirectory(prefix="heavyspot-") as folder:
        page = Path(folder, "certificate.html")
        command = [sys.executable, "-m", "heavyspot", "report", f"--id={part}", f"--output={page}"]
        try:
            done = subprocess.run([*command, "--", serial, records], capture_output=True, timeout=_LONGEST_S)
        except subprocess.TimeoutExpired:
            raise HeavyspotError(f"the certificate was not ready after {_LONGEST_S} s") from None
        if not page.exists():
            raise HeavyspotError(done.stderr.decode(errors="replace").strip()[-500:])
        return page.read_bytes()
