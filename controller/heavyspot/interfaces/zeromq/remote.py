"""A stand's two ZeroMQ endpoints, as one thing to open and close, and what each request is answered with."""

import time
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import msgpack
import zmq
from pydantic import BaseModel, Field, ValidationError

from heavyspot.control.dispatcher import CommandDispatcher
from heavyspot.control.events import Message
from heavyspot.errors import InputError
from heavyspot.interfaces.zeromq.access import Access, Caller
from heavyspot.interfaces.zeromq.commands import OPS, Commands, faults_of, refusal
from heavyspot.interfaces.zeromq.sockets import ControlServer, Publisher
from heavyspot.records.ledger.command_log import CommandLog
from heavyspot.records.ledger.pages import PageReader
from heavyspot.schema import Whole

_READS = ("hello", "snapshot", "parts")
_PAGE_BYTES = 1 << 19
_PAGE_RECORDS = 200

_Count = Annotated[Whole, Field(ge=0, lt=2**63)]


class _PartsRequest(BaseModel):
    after_id: _Count = 0
    limit: _Count = 50
    last: _Count | None = None


class Remote:
    """`database` is the setup's unless given. The ledger must have been opened before anything is published."""

    def __init__(
        self, dispatcher: CommandDispatcher, publish: str, control: str, database: Path | None = None
    ) -> None:
        self._dispatcher, setup = dispatcher, dispatcher.setup
        self._stand, self._database = setup.stand.name, database or setup.database
        with ExitStack() as opened:
            context = opened.enter_context(zmq.Context())
            access = None
            if key_files := setup.key_files():
                access = opened.enter_context(closing(Access(context, *key_files)))
            self._commands = Commands(
                dispatcher, opened.enter_context(closing(CommandLog(self._database))), self._boot
            )
            self.publisher = opened.enter_context(closing(Publisher(context, publish, access, self._stamp)))
            self.server = opened.enter_context(closing(ControlServer(context, control, access, self.answer)))
            self._opened = opened.pop_all()

    def serve(self) -> None:
        """Begin to answer requests. Those that came earlier have waited."""
        if self._ledger_id:
            self._commands.recall()
        self.server.start(self.publisher.drop_revoked)

    def close(self) -> None:
        self._opened.close()

    def answer(self, request: Any, caller: Caller) -> Message:
        if not isinstance(request, dict):
            return refusal("a request is one frame, holding a msgpack map")
        op = request.get("op")
        if op in OPS:
            return self._commands.answer(request, caller)
        if op not in _READS:
            shown = f"{op!r:.60}" if isinstance(op, str | None) else f"a {type(op).__name__}"
            return refusal(f"op: {shown} is not one of {', '.join(_READS + OPS)}")
        if not ("watch" in caller.may or (op == "hello" and caller.may)):
            return refusal("this key may not watch")
        hello = {"ok": True, "v": 1, "stand": self._stand, "boot": self._boot(), "time": time.time()}
        hello |= self._stamp("heartbeat")
        if op == "hello":
            dispatcher = self._dispatcher
            screen = dispatcher.setup.stand.screen
            if request.get("attending") is True and "watch" in caller.may and dispatcher.controller:
                may_answer = "command" in caller.may and (screen.commands or request.get("via") != "screen")
                dispatcher.controller.prompter.note_attention(may_answer=may_answer)
            return hello | {
                "may": list(caller.may),
                "recipes": list(dispatcher.setup.recipes),
                "selected": dispatcher.recipe,
                "screen": screen.model_dump(),
            }
        if op == "snapshot":
            return hello | {"topics": self.publisher.latest}
        try:
            return hello | self._page(_PartsRequest.model_validate(request))
        except ValidationError as error:
            return refusal(faults_of(error))
        except InputError as error:
            return refusal(str(error))

    def _boot(self) -> str | None:
        return next((message["boot"] for message in self.publisher.latest.values()), None)

    def _page(self, request: _PartsRequest) -> Message:
        with closing(PageReader(self._database)) as reader:
            after, last_id = request.after_id, reader.last_settled()
            if request.last is not None:
                after = max(after, reader.before_newest(request.last, last_id))
            records, size = [], 0
            for record in reader.between(after, last_id, min(request.limit, _PAGE_RECORDS)):
                records.append(record)
                after, size = record["id"], size + len(msgpack.packb(record))
                if size >= _PAGE_BYTES:
                    break
            return {"ledger": reader.ledger_id(), "records": records, "more": after < last_id, "last_id": last_id}

    def _stamp(self, topic: str) -> Message:
        """What a message of this topic carries besides, once it leaves the process."""
        if topic == "heartbeat":
            endpoints = {"publish": self.publisher.endpoint, "control": self.server.endpoint}
            # A gap in `seq` shows only with its topic's next message, which may be hours away.
            seqs = {name: last["seq"] for name, last in self.publisher.latest.items() if name != "heartbeat"}
            return {"ledger": self._ledger_id, "endpoints": endpoints, "seqs": seqs}
        return {"ledger": self._ledger_id} if topic == "part" else {}

    @cached_property
    def _ledger_id(self) -> str | None:
        with suppress(InputError), closing(PageReader(self._database)) as reader:
            return reader.ledger_id()
        return None
