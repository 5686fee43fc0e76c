"""`heavyspot parts` and `heavyspot backup`: the stand's records."""

import codecs
import contextlib
import re
import sys
import time
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Literal

import typer

from heavyspot.cli.console import JsonFlag, print_json, terminal
from heavyspot.errors import InputError

if TYPE_CHECKING:
    from heavyspot.cli.record_source import Source
    from heavyspot.records.ledger.reader import Selection

SourceArgument = Annotated[Path, typer.Argument(help="A stand file, a database, or a --data folder.")]
StandOption = Annotated[str | None, typer.Option(help="In the collector's database, only this stand.")]
RECORDS_HELP = "A stand file, a --data folder, a stand's or the collector's database, or a postgresql:// URL."

_SECONDS = {"m": 60, "h": 3600, "d": 86400, "w": 604800}


class Outcome(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    ABORTED = "aborted"
    UNFINISHED = "unfinished"


def parts(
    source: Annotated[str, typer.Argument(help=RECORDS_HELP)],
    stand: StandOption = None,
    serial: Annotated[str | None, typer.Option(help="Only this serial; end it with * for a prefix.")] = None,
    recipe: Annotated[str | None, typer.Option(help="Only this recipe.")] = None,
    verdict: Annotated[Outcome | None, typer.Option(case_sensitive=False, help="Only this verdict.")] = None,
    since: Annotated[str | None, typer.Option(help="From this time: 2026-03-01, 2026-03-01T06:00 or 8h.")] = None,
    until: Annotated[str | None, typer.Option(help="Up to this time, or to the end of this day.")] = None,
    last: Annotated[int | None, typer.Option(min=1, help="Only the newest so many of those that match.")] = None,
    purpose: Annotated[str, typer.Option(help="balance is production; all adds checks and proofs.")] = "balance",
    show: Annotated[int | None, typer.Option(metavar="ID", help="Show the whole record with this id.")] = None,
    csv: Annotated[Path | None, typer.Option(help="Write a row a part to this file, or - to print them.")] = None,
    dfq: Annotated[Path | None, typer.Option(help="Write a Q-DAS file, or - to print it.")] = None,
    dfq_encoding: Annotated[
        Literal["ascii", "windows-1252", "utf-8"], typer.Option(case_sensitive=False, help="Of the Q-DAS file.")
    ] = "ascii",
    stats: Annotated[bool, typer.Option("--stats", help="Yield, cycle time, charts, incoming unbalance.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the control charts in a .png, .svg or .pdf.")] = None,
    baseline: Annotated[int | None, typer.Option(min=2, help="Take limits from the first so many parts.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List, show and export the parts on record, and give the line's statistics. Safe while the stand runs."""
    from heavyspot.cli.record_source import open_source
    from heavyspot.interfaces.terminal.part_tables import listing, print_record
    from heavyspot.records.export import strict_json, write_csv, write_json
    from heavyspot.records.ledger.reader import Selection
    from heavyspot.records.qdas import write_dfq

    selection = Selection(
        serial=serial and serial.strip(),
        recipe=recipe and recipe.strip(),
        verdict=verdict and verdict.value,
        purpose=None if purpose.lower() == "all" else purpose.lower(),
        since=_moment("--since", since, is_end=False),
        until=_moment("--until", until, is_end=True),
        last=last,
    )
    stats = stats or plot is not None or baseline is not None
    if selection.since is not None and selection.until is not None and selection.since >= selection.until:
        raise InputError(f"--since {since} is not before --until {until}")
    if show is not None and (csv or dfq or stats or selection != Selection()):
        raise InputError("--show gives one record by its id, so it goes only with --json")
    for flag, target, other in (("--csv", csv, dfq), ("--dfq", dfq, csv)):
        if target == Path("-") and (as_json or stats):
            raise InputError(f"{flag} - takes the whole of standard output: give it a file's name")
        if target and other and target.resolve() == other.resolve():
            raise InputError(f"{target}: --csv and --dfq each need a file of their own")
    with contextlib.closing(open_source(source, stand)) as opened:
        reader = opened.reader
        if csv:
            records, origin = reader.summaries(selection), ("stand", "part_id") * opened.is_plant
            with _exported(csv, opened, source) as file:
                write_csv(records, codecs.getwriter("utf-8")(file), reader.most_planes(), origin)
        if dfq:
            with _exported(dfq, opened, source) as file:
                write_dfq(reader.summaries(selection), file, dfq_encoding)
        if show is not None and as_json:
            print(strict_json(reader.record(show)))
        elif show is not None:
            print_record(terminal(), reader.record(show))
        elif stats:
            _report(opened, selection, baseline, plot, as_json)
        elif as_json:
            write_json(reader.records(selection), sys.stdout)
        elif not csv and not dfq:
            for line in listing(reader.summaries(selection)):
                print(line)
        # Here, where Typer ends quietly if the pipe's reader has gone.
        sys.stdout.flush()


def backup(
    source: SourceArgument,
    target: Annotated[Path, typer.Argument(help="The copy, or a folder to make a dated copy in.")],
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite an earlier backup of this name.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Copy the stand's database, whole and checked. Safe while the stand runs."""
    from heavyspot.records.ledger.reader import LedgerReader
    from heavyspot.records.ledger.source import find_database

    database = find_database(source)
    try:
        if target.is_dir():
            target /= f"{database.stem}-{time.strftime('%Y%m%d-%H%M%S')}.db"
        _refuse_stands_files(target, database, source)
        if target.exists():
            if not replace:
                raise InputError(f"{target}: is there already; give --replace to overwrite it")
            if Path(f"{target.resolve()}.lock").exists() or Path(f"{target.resolve()}-wal").exists():
                raise InputError(f"{target}: is a stand's own database, not a backup; it has been left as it is")
            # Refuses any file that is not one of ours.
            LedgerReader(target).close()
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    with contextlib.closing(LedgerReader(database)) as reader:
        reader.back_up(target)
    with contextlib.closing(LedgerReader(target)) as copy:
        if as_json:
            print_json({"backup": str(target), "records": copy.count(), "format": copy.format})
        else:
            print(f"{target}: {copy.count()} record(s), checked")


def _report(
    source: "Source", selection: "Selection", baseline: int | None, plot: Path | None, as_json: bool
) -> None:
    from heavyspot.interfaces.terminal.part_tables import print_statistics
    from heavyspot.records.statistics.production import production_statistics

    statistics = production_statistics(source.reader.summaries(selection), baseline)
    if plot:
        from heavyspot.reports.plots.control_charts import draw_control_charts

        draw_control_charts(statistics, plot)
    if as_json:
        print_json(statistics)
    else:
        print_statistics(terminal(), statistics)


@contextlib.contextmanager
def _exported(target: Path, opened: "Source", source: str) -> Iterator[IO[bytes]]:
    from heavyspot.records.ledger.drafts import drafted
    from heavyspot.records.ledger.source import is_database

    if target == Path("-"):
        yield sys.stdout.buffer
        return
    if opened.database:
        _refuse_stands_files(target, opened.database, Path(source))
    with drafted(target) as draft, draft.open("wb") as file:
        if target.exists() and (not target.is_file() or (target.stat().st_size > 1 and is_database(target))):
            raise InputError(f"{target}: is a database, a folder or a device; name a file, or - to print")
        yield file


def _refuse_stands_files(target: Path, database: Path, source: Path) -> None:
    own = [Path(f"{database.resolve()}{ending}") for ending in ("", "-wal", "-shm", "-journal", ".lock", ".qdas")]
    if target.resolve() in (*own, source.resolve()):
        raise InputError(f"{target}: is one of the stand's own files; it has been left as it is")


def _moment(flag: str, text: str | None, *, is_end: bool) -> float | None:
    """Unix seconds. A time with no offset is local."""
    if text is None:
        return None
    text = text.strip()
    if ago := re.fullmatch(r"(\d{1,9}(?:[.,]\d+)?) ?([mhdw])", text.lower()):
        return time.time() - float(ago[1].replace(",", ".")) * _SECONDS[ago[2]]
    try:
        moment = datetime.fromisoformat(text.upper())
        with contextlib.suppress(ValueError):
            date.fromisoformat(text)
            moment += timedelta(days=is_end)
        return moment.timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} {text!r:.60}: give a time as 2026-03-01, 2026-03-01T06:00, or 8h ago as 8h"
        ) from None
