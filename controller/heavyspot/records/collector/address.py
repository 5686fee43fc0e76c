"""Where the plant's database is. No message here repeats what was typed, since that may hold a password."""

import re
from pathlib import Path
from urllib.parse import quote

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from heavyspot.errors import InputError

_FORM = "give a file's name, or a URL such as postgresql://USER@HOST:5432/NAME"
_NO_FILE = re.compile(r"^[\w+]{2,}:|://|:.*@|\b(password|host|dbname) *=", re.IGNORECASE)


def is_url(text: str) -> bool:
    return bool(_NO_FILE.search(text))


def database_url(text: str, given_as: str = "--database") -> URL:
    if not (text := text.strip()):
        raise InputError(f"{given_as} is empty: {_FORM}")
    if not is_url(text):
        return file_url(text)
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(f"{given_as} is not understood: {_FORM}") from None
    kind = url.drivername.lower().partition("+")[0]
    if kind == "sqlite" and url.database and url.database != ":memory:" and not url.host:
        return file_url(url.database)
    if kind not in ("postgresql", "postgres"):
        raise InputError(f"{given_as} must be SQLite or PostgreSQL: {_FORM}")
    # What follows a bare @ in a password would be taken for the host, and shown.
    if re.search(r"(@|\?.*=).*@", text, re.DOTALL):
        raise InputError(f"{given_as} cannot be told from its password: in a password, write @ as %40 and ? as %3F")
    return url.set(drivername="postgresql+psycopg")


def shown(url: URL) -> str:
    if url.drivername == "sqlite":
        return str(url.database)
    return URL.create("postgresql", url.username, None, url.host, url.port, url.database).render_as_string()


def without_passwords(text: str, url: URL) -> str:
    """For a driver's words."""
    secrets = [value for key, values in url.normalized_query.items() if "password" in key for value in values]
    for secret in filter(None, (url.password, *secrets)):
        text = text.replace(secret, "***").replace(quote(secret, safe=""), "***")
    return text


def file_url(name: str) -> URL:
    path = Path(name).expanduser().absolute()
    try:
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(
                f"{path}: {'is a folder; name a file' if path.is_dir() else 'there is no such folder'}"
            )
    except OSError as error:
        raise InputError(f"{path}: cannot be opened: {error.strerror}") from None
    return URL.create("sqlite", database=str(path))
