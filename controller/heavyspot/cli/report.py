"""`heavyspot report`: a part's balancing certificate."""

import contextlib
import dataclasses
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heavyspot.cli.console import JsonFlag, print_json
from heavyspot.cli.parts import RECORDS_HELP, StandOption
from heavyspot.errors import InputError

if TYPE_CHECKING:
    from heavyspot.config.stand import Stand

_LONGEST = 200


def report(
    serial: Annotated[str, typer.Argument(help="The part's serial, exactly.")],
    source: Annotated[str | None, typer.Argument(help=f"{RECORDS_HELP} Default: this folder.")] = None,
    data: Annotated[str | None, typer.Option(help="The source, given as to `heavyspot demo`.")] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The HTML file, or a folder to write it in.")
    ] = Path(),
    part: Annotated[int | None, typer.Option("--id", help="This attempt, not the latest.")] = None,
    stand: StandOption = None,
    company: Annotated[str | None, typer.Option(help="Who issues it. Default: the stand file's.")] = None,
    address: Annotated[list[str] | None, typer.Option(help="A line of the company's address. Repeat it.")] = None,
    logo: Annotated[Path | None, typer.Option(help="A PNG, JPEG or SVG file. Default: the stand file's.")] = None,
    customer: Annotated[str | None, typer.Option(help="The customer, if the record names none.")] = None,
    order: Annotated[str | None, typer.Option(help="The order, if the record names none.")] = None,
    operator: Annotated[str | None, typer.Option(help="The operator, if the record names none.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a part's balancing certificate, as one printable HTML file. Safe while the stand runs."""
    from heavyspot.cli.record_source import open_source
    from heavyspot.config.quality import CertificateSettings
    from heavyspot.reports.document import write_document
    from heavyspot.reports.letterhead import Letterhead
    from heavyspot.reports.part import part_document

    if source and data:
        raise InputError("give the source once: as an argument, or after --data")
    if len(address or ()) > 4:
        raise InputError("--address: give at most 4 lines")
    source = source or data or str(Path.cwd())
    with contextlib.closing(open_source(source, stand)) as opened:
        history = opened.reader.history(serial.strip(), part)
    file, own = _stand_file(Path(source), opened.database) if opened.database else (Path(), None)
    flagged = {
        "company": _given("company", company),
        "address": [line for each in address or () if (line := _given("address", each))],
        "logo": logo and str(logo.absolute()),
    }
    settings = own.certificate if own else CertificateSettings()
    letterhead = Letterhead.of(settings.model_copy(update={k: v for k, v in flagged.items() if v}), file.parent)
    record = dict(history.record)
    for key, typed in {"customer": customer, "order": order, "operator": operator}.items():
        if (text := _given(key, typed)) and record.get(key) not in (None, "", text):
            print(f"--{key} is not used: the record says {record[key]!r}", file=sys.stderr)
        record[key] = record.get(key) or text
    history = dataclasses.replace(history, record=record)
    # What is wrong with a name is said when the file is written.
    with contextlib.suppress(OSError):
        if output.is_dir():
            output /= f"report-{re.sub('[^A-Za-z0-9-]+', '_', record['serial'])[:60]}-{record['id']}.html"
    write_document(lambda: part_document(history, own.name if own else "", letterhead), output)
    verdict, others = record["verdict"] or "unfinished", [other["id"] for other in history.others]
    if as_json:
        shown = {"id": record["id"], "serial": record["serial"], "verdict": verdict, "other_attempts": others}
        print_json({"report": str(output), **shown})
    else:
        print(f"{output}: {verdict}" + f"; {len(others)} other attempt(s) on record" * bool(others))


def _given(flag: str, typed: str | None) -> str:
    if len(text := " ".join((typed or "").split())) > _LONGEST:
        raise InputError(f"--{flag}: give at most {_LONGEST} characters")
    return text


def _stand_file(source: Path, database: Path) -> tuple[Path, "Stand | None"]:
    """The database holds neither the stand's name nor the letterhead, so only a stand file can tell."""
    from heavyspot.config.stand import Stand
    from heavyspot.config.toml import load_toml

    file = source / "stand.toml" if source.is_dir() else source
    if file != database and file.is_file():
        try:
            stand = load_toml(file, Stand)
        except InputError as error:
            print(f"{error}\nSo the report has no stand's name or letterhead from that file.", file=sys.stderr)
        else:
            if (file.parent / stand.database).resolve() == database.resolve():
                return file, stand
    return file, None
