"""The stand file's `[certificate]` and `[qdas]` tables."""

from typing import Annotated, Literal

from pydantic import Field

from heavyspot.schema import AnyCase, Name, PathText, Table

DfqEncoding = Literal["ascii", "windows-1252", "utf-8"]


class CertificateSettings(Table):
    company: Name | None = None
    address: Annotated[list[Name], Field(max_length=4)] = []
    logo: PathText | None = None


class QdasSettings(Table):
    folder: PathText
    encoding: Annotated[DfqEncoding, AnyCase] = "ascii"
