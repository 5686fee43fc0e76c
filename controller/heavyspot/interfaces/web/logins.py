"""Who may work the screen: the file of users, and the sessions of those who have logged in."""

import hashlib
import os
import secrets
import threading
import time
import unicodedata
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from heavyspot.config.toml import as_toml, load_toml, validate
from heavyspot.errors import InputError
from heavyspot.records.ledger.drafts import drafted
from heavyspot.schema import Document, Name, Table, require_unique

SESSION_S = 12 * 3600
SHORTEST_PASSWORD = 8
_MOST_SESSIONS = 1000
_FAILURES_A_MINUTE = 5


class User(Table):
    name: Annotated[Name, Field(max_length=50, pattern=r"^\PC+$")]
    salt: Annotated[str, Field(pattern="^[0-9a-f]{32}$")]
    scrypt: Annotated[str, Field(pattern="^[0-9a-f]{64}$", repr=False)]


class Users(Document):
    user: Annotated[list[User], Field(max_length=1000)] = []

    @model_validator(mode="after")
    def _lists_each_once(self) -> Self:
        require_unique("user", [_folded(user.name) for user in self.user])
        return self

    def named(self, name: str) -> User | None:
        return next((user for user in self.user if _folded(user.name) == _folded(name)), None)


def _folded(name: str) -> str:
    """A phone begins a name with a capital, and may end it with a space."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _hashed(password: str, salt: str) -> str:
    """The costs belong to format 1. They take 16 MiB, which a small Pi can spare."""
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(typed, salt=bytes.fromhex(salt), n=1 << 14, r=8, p=5, dklen=32).hex()


def set_user(path: Path, name: str, password: str | None) -> None:
    """Add a user, change their password or, with none, remove them."""
    users = load_toml(path, Users) if password is None or os.path.lexists(path) else Users()
    listed = [user.model_dump() for user in users.user if user != users.named(name)]
    if password is None:
        if not users.named(name):
            raise InputError(f"{path}: there is no user {name!r:.60}")
    elif len(password) < SHORTEST_PASSWORD:
        raise InputError(f"a password needs at least {SHORTEST_PASSWORD} characters")
    else:
        salt = secrets.token_hex(16)
        listed.append({"name": name, "salt": salt, "scrypt": _hashed(password, salt)})
    text = as_toml(validate({"user": listed}, Users, path).model_dump())
    with drafted(path) as draft:
        draft.chmod(0o600)
        if path.exists():
            # Or a change made with sudo would lock the service out of its own file.
            os.chown(draft, path.stat().st_uid, -1)
        draft.write_text(text, encoding="utf-8")


class TooManyTries(Exception):
    pass


@dataclass(frozen=True)
class Session:
    name: str | None
    """None where the screen asks for no login."""
    token: str
    """Every command must carry it. Only the screen's own page can read it."""


class Logins:
    """Any thread may call it. A change to the file takes effect at once, and a broken file admits nobody."""

    def __init__(self, path: Path, now_s: Callable[[], float] = time.monotonic) -> None:
        self._path, self._now_s = path, now_s
        self._read: tuple[object, Users] = (None, load_toml(path, Users))
        if not self._read[1].user:
            raise InputError(f"{path}: it lists nobody; `heavyspot users add` adds a user")
        self._sessions: dict[str, tuple[Session, User, float]] = {}
        self._failures: deque[tuple[str, float]] = deque(maxlen=1000)
        self._lock = threading.Lock()

    def log_in(self, name: str, password: str, address: str) -> str | None:
        """The new session's cookie. It is slow on purpose."""
        with self._lock:
            now_s, user = self._now_s(), self._users().named(name)
            if sum(at == address and now_s - then_s < 60 for at, then_s in self._failures) >= _FAILURES_A_MINUTE:
                raise TooManyTries
            # Also for a name that is unknown, so that the time taken does not tell.
            hashed = _hashed(password, user.salt if user else "00")
            if not (user and secrets.compare_digest(hashed, user.scrypt)):
                self._failures.append((address, now_s))
                return None
            cookie = secrets.token_urlsafe()
            self._sessions[cookie] = Session(user.name, secrets.token_urlsafe()), user, now_s
            if len(self._sessions) > _MOST_SESSIONS:
                del self._sessions[next(iter(self._sessions))]
            return cookie

    def session(self, cookie: str) -> Session | None:
        if not (found := self._sessions.get(cookie)):
            return None
        session, user, began_s = found
        return session if self._now_s() - began_s < SESSION_S and user in self._users().user else None

    def log_out(self, cookie: str) -> None:
        with self._lock:
            self._sessions.pop(cookie, None)

    def _users(self) -> Users:
        try:
            found = self._path.stat()
            if (version := (found.st_ino, found.st_mtime_ns, found.st_size)) != self._read[0]:
                self._read = version, load_toml(self._path, Users)
        except (OSError, InputError):
            return Users()
        return self._read[1]
