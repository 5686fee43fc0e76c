"""Keeps a view of each stand current: one thread follows them all, and a few fetch parts from their ledgers."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from heavyspot.errors import InputError
from heavyspot.interfaces.web.stand_view import MOST_PARTS, StandView
from heavyspot.interfaces.zeromq.client import Message, StandClient, Update, receive_any

MOST_STANDS = 100
"""Each takes up to ten file descriptors, of the 1024 that a process usually has."""
_FETCHERS = 4
_FETCH_TIMEOUT_S = 3.0
_SPARE_PARTS = 2
"""They may finish before the stand is asked."""
_RETRY_S = 10.0
_TURN_S = 0.2


@dataclass
class _History:
    """What is still to be fetched from one stand's ledger."""

    most: int
    wanted: int
    fetch: Future[list[Message]] | None = None
    due_s: float = 0.0

    def follow(self, update: Update) -> None:
        if update.restarted:
            # What is on its way may be from another database.
            self.wanted, self.fetch, self.due_s = self.most, None, 0.0
        elif update.topic == "part" and (update.missed or self.wanted):
            self.wanted = min(self.wanted + update.missed + 1 + _SPARE_PARTS, self.most)
            self.fetch = None if update.missed else self.fetch


class Plant:
    def __init__(self, endpoints: Sequence[str], key: Path | None, past_parts: int = MOST_PARTS) -> None:
        if len(endpoints) > MOST_STANDS:
            raise InputError(f"{len(endpoints)} endpoints are too many: one monitor follows up to {MOST_STANDS}")
        # An endpoint given twice would be two series of one name, which Prometheus refuses.
        clients = {client.endpoint: client for client in (StandClient(endpoint, key) for endpoint in endpoints)}
        self._views = {client: StandView(endpoint) for endpoint, client in clients.items()}
        self.stands = list(self._views.values())
        self._past_parts = past_parts
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="follow", daemon=True)
        self._thread.start()

    @property
    def is_following(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _follow(self) -> None:
        histories = {client: _History(self._past_parts, self._past_parts) for client in self._views}
        with ExitStack() as opened:
            fetchers = ThreadPoolExecutor(_FETCHERS, "fetch")
            opened.callback(fetchers.shutdown, wait=False, cancel_futures=True)
            for client in self._views:
                opened.enter_context(client)
            while not self._closing.is_set():
                for client, update in receive_any(self._views, _TURN_S):
                    self._views[client].hear(update)
                    histories[client].follow(update)
                for client, history in histories.items():
                    if history.wanted:
                        self._fetch(client, history, fetchers)

    def _fetch(self, client: StandClient, history: _History, fetchers: ThreadPoolExecutor) -> None:
        view = self._views[client]
        if history.fetch is None:
            # A silent stand would only keep a fetcher from the others.
            if not view.is_stale and time.monotonic() >= history.due_s:
                history.fetch = fetchers.submit(client.recent_parts, history.wanted, _FETCH_TIMEOUT_S)
        elif history.fetch.done():
            done, history.fetch = history.fetch, None
            if done.exception():
                history.due_s = time.monotonic() + _RETRY_S
            else:
                history.wanted = 0
                view.recall(done.result())
