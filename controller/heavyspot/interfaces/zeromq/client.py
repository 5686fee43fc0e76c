"""Follow a stand, fetch its records and send it commands."""

import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from heavyspot.errors import HeavyspotError, InputError
from heavyspot.interfaces.zeromq.following import Follower, Update
from heavyspot.interfaces.zeromq.route import Message, Route, read_answer, read_message, readable

__all__ = [
    "Message",
    "NoAnswer",
    "PartsPage",
    "Refused",
    "StandClient",
    "Update",
    "receive_any",
]

TIMEOUT_S = 5.0
_RETRY_S = 1.5
_TURN_S = 0.25
_LONGEST_LIFE_S = 290.0


class NoAnswer(HeavyspotError):
    """The stand did not answer in time. A command may have acted, but can no longer begin to."""


class Refused(HeavyspotError):
    """The stand answered, and said no."""


@dataclass(frozen=True)
class PartsPage:
    ledger: str
    """The id of the stand's database. Parts' ids are unique only within it."""
    records: list[Message]
    """Finished parts of every purpose, in the order of their ids. None comes after a part that is still open."""
    more: bool
    last_id: int = 0
    """The newest that can be fetched. If it is below one fetched earlier, an older backup has been put in place."""
    stand: str = ""
    """Its name, which need not be unique."""


class StandClient:
    """`endpoint` is either of a stand's two. Where the stand has keys, `#` and its public key follow.

    Nothing is waited for until it is asked for, and a stand that is down or restarts is picked up again.
    One thread at a time may receive. Any thread may make requests, also meanwhile.
    """

    def __init__(self, endpoint: str, key: Path | None = None, via: str | None = None) -> None:
        self._via = {"via": via} if via else {}
        self._route = Route(endpoint, key)
        self.endpoint = self._route.given
        """Without the stand's key."""
        self._follower: Follower | None = None
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._is_closed = True
        if self._follower:
            self._follower.close()

    def receive(self, timeout_s: float) -> Update | None:
        """The snapshot first, then each new message once. Following begins with the first call."""
        received = receive_any([self], timeout_s)
        return received[0][1] if received else None

    def hello(self, timeout_s: float = TIMEOUT_S) -> Message:
        """The stand's name, clock and recipes, and what this key `may` do."""
        return self._read({"op": "hello"}, timeout_s, time=float)

    def attend(self, timeout_s: float = TIMEOUT_S) -> Message:
        """As `hello`, and says that a person is looking at the prompts now. Repeat it every second."""
        return self._read({"op": "hello", "attending": True, **self._via}, timeout_s, time=float)

    def snapshot(self, timeout_s: float = TIMEOUT_S) -> dict[str, Message]:
        """The last message of each topic."""
        return dict(self._read({"op": "snapshot"}, timeout_s, topics=dict)["topics"])

    def parts(self, after_id: int = 0, limit: int = 50, timeout_s: float = TIMEOUT_S) -> PartsPage:
        """A page may be shorter than `limit`, and still have `more`."""
        return self._page({"after_id": after_id, "limit": limit}, timeout_s)

    def recent_parts(self, count: int, timeout_s: float = TIMEOUT_S) -> list[Message]:
        """The newest finished parts, oldest first. The timeout is for each page."""
        page = self._page({"last": count, "limit": count}, timeout_s)
        records, ledger = list(page.records), page.ledger
        while page.more and page.records and len(records) < count:
            page = self.parts(records[-1]["id"], count - len(records), timeout_s)
            if page.ledger != ledger:
                return self.recent_parts(count, timeout_s)
            records += page.records
        return records

    def command(self, op: str, timeout_s: float = TIMEOUT_S, **fields: Any) -> Message:
        """Sent again under the same id until it is answered. It expires with the timeout, by the stand's clock."""
        deadline_s = time.monotonic() + min(timeout_s, _LONGEST_LIFE_S)
        hello = self.hello(timeout_s)
        expires = hello["time"] + deadline_s - time.monotonic()
        request = {"op": op, "id": uuid.uuid4().hex, "expires": expires, "boot": hello.get("boot"), **fields}
        return self._ask(request | self._via, deadline_s, is_read=False)

    def select(self, recipe: str, timeout_s: float = TIMEOUT_S, *, by: str | None = None) -> None:
        self.command("select", timeout_s, recipe=recipe, by=by)

    def start(
        self,
        serial: str,
        recipe: str | None = None,
        timeout_s: float = TIMEOUT_S,
        *,
        by: str | None = None,
        operator: str | None = None,
        order: str | None = None,
        customer: str | None = None,
    ) -> None:
        self.command(
            "start",
            timeout_s,
            serial=serial,
            recipe=recipe,
            by=by,
            operator=operator,
            order=order,
            customer=customer,
        )

    def hold(self, timeout_s: float = TIMEOUT_S, *, by: str | None = None) -> None:
        self.command("hold", timeout_s, by=by)

    def resume(self, timeout_s: float = TIMEOUT_S, *, by: str | None = None) -> None:
        self.command("resume", timeout_s, by=by)

    def abort(self, timeout_s: float = TIMEOUT_S, *, by: str | None = None) -> None:
        self.command("abort", timeout_s, by=by)

    def acknowledge(self, timeout_s: float = TIMEOUT_S, *, by: str | None = None) -> None:
        self.command("acknowledge", timeout_s, by=by)

    def refill(
        self, bins: Sequence[int] | None = None, timeout_s: float = TIMEOUT_S, *, by: str | None = None
    ) -> None:
        self.command("refill", timeout_s, bins=None if bins is None else list(bins), by=by)

    def answer(self, prompt: str, text: str = "", by: str | None = None, timeout_s: float = TIMEOUT_S) -> None:
        """`prompt` is the id of the open question. No text confirms it."""
        self.command("answer", timeout_s, prompt=prompt, text=text, by=by)

    def new_type(
        self,
        recipe: str,
        dimensions: Mapping[str, float | None],
        *,
        mass_kg: float,
        top_rpm: float,
        grade: float,
        service_rpm: float,
        like: str | None = None,
        by: str | None = None,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        rating = {"mass_kg": mass_kg, "top_rpm": top_rpm, "grade": grade, "service_rpm": service_rpm}
        self.command("new-type", timeout_s, recipe=recipe, dimensions=dict(dimensions), like=like, by=by, **rating)

    def _following(self) -> Follower:
        if self._is_closed:
            raise InputError(f"{self.endpoint}: the client is closed")
        self._follower = self._follower or Follower(self._route)
        return self._follower

    def _page(self, fields: Message, timeout_s: float) -> PartsPage:
        page = self._read({"op": "parts", **fields}, timeout_s, ledger=str, records=list, more=bool, last_id=int)
        return PartsPage(page["ledger"], page["records"], page["more"], page["last_id"], str(page.get("stand", "")))

    def _read(self, request: Message, timeout_s: float, **kinds: type) -> Message:
        answer = self._ask(request, time.monotonic() + timeout_s, is_read=True)
        if not all(isinstance(answer.get(name), kind) for name, kind in kinds.items()):
            raise HeavyspotError(f"{self.endpoint}: the answer to {request['op']} is not a stand's")
        return answer

    def _ask(self, request: Message, deadline_s: float, *, is_read: bool) -> Message:
        patience_s = _RETRY_S
        while (now_s := time.monotonic()) < deadline_s:
            answer = self._try(request, min(deadline_s, now_s + patience_s), is_read=is_read)
            if answer is None:
                patience_s *= 1.5
            elif answer.get("ok"):
                return answer
            elif answer.get("retry"):
                time.sleep(0.1)
            else:
                raise Refused(f"{self.endpoint}: {request['op']} was refused: {answer.get('error')}")
        hint = "have keys, and so need ENDPOINT#ITS_PUBLIC_KEY and a key of yours"
        if self._route.has_keys:
            hint = "have another key than this, or not admit yours at this endpoint"
        caution = "" if is_read else f", so {request['op']} may or may not have been done"
        raise NoAnswer(f"{self.endpoint}: no stand answers{caution or f' (it may be down, or {hint})'}")

    def _try(self, request: Message, until_s: float, *, is_read: bool) -> Message | None:
        """A read also listens for a heartbeat, which says where requests go. A command stays where it was aimed."""
        route = self._route
        with ExitStack() as opened:
            asked_at, asker = route.control, opened.enter_context(route.asker(request))
            sockets = [asker]
            if is_read and route.given_role != "control":
                sockets.append(opened.enter_context(route.subscriber(b"heartbeat")))
            while (left_s := until_s - time.monotonic()) > 0 and (ready := readable(sockets, left_s)):
                if asker in ready:
                    sockets.remove(asker)
                    answer = read_answer(asker)
                    if answer and not (is_read and answer.get("ok") and route.is_from_another(answer)):
                        route.learn(answer, "control")
                        return answer
                    if not sockets:
                        time.sleep(min(left_s, _TURN_S))
                        break
                elif heard := read_message(ready[0]):
                    route.learn(heard[1], "publish")
                    if route.control != asked_at or asker not in sockets:
                        break
        return None


def receive_any(clients: Iterable[StandClient], timeout_s: float) -> list[tuple[StandClient, Update]]:
    """Wait on many stands in one thread. Returns as soon as any has news, with the next update of each that has."""
    followers = {client: client._following() for client in clients}
    deadline_s = time.monotonic() + timeout_s
    while True:
        left_s = deadline_s - time.monotonic()
        has_news = any(follower.updates for follower in followers.values())
        wanting = [follower for follower in followers.values() if not follower.updates]
        sockets = [socket for follower in wanting for socket in follower.sockets]
        wait_s = 0 if has_news else max(min(left_s, _TURN_S), 0)
        if not sockets:
            time.sleep(wait_s)
        ready = set(readable(sockets, wait_s)) if sockets else set()
        for follower in wanting:
            follower.advance(ready)
        news = [(client, follower.updates.popleft()) for client, follower in followers.items() if follower.updates]
        if news or left_s <= 0:
            return news
