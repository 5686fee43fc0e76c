"""A stand's certificate of one part, in one call."""

from contextlib import closing
from pathlib import Path

from heavyspot.config.setup import Setup
from heavyspot.reports.document import render
from heavyspot.reports.history import HistoryReader
from heavyspot.reports.letterhead import Letterhead
from heavyspot.reports.part import part_document


def certificate_html(setup: Setup, part: int) -> str:
    """Of the record with this id, under the stand file's letterhead."""
    with closing(HistoryReader(setup.database)) as reader:
        history = reader.history(reader.record(part)["serial"], part)
    letterhead = Letterhead.of(setup.stand.certificate, setup.path.parent if setup.path else Path())
    return render(part_document(history, setup.stand.name, letterhead))
