"""The screen over HTTP: which requests become commands, and who is let in."""

import json
import ssl
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import closing

import pytest

from heavyspot.errors import InputError
from heavyspot.interfaces.web.console import OLDEST_VIEW_S
from heavyspot.interfaces.web.logins import SESSION_S, Logins, TooManyTries, set_user
from heavyspot.interfaces.web.screen import TOKEN_HEADER, Door
from heavyspot.records.ledger.command_log import CommandReader
from support import BIN, heavyspot
from support.real_time import get, process
from support.remote import PATIENCE_S
from support.rig import example_setup

ENABLED = {"screen": {"commands": True}}


class Visitor:
    """Asks as the screen's own page does, but for the headers that a test changes. None leaves one out."""

    def __init__(self, screen, certificate=None):
        self._address, self.cookies = screen.address, urllib.request.HTTPCookieProcessor()
        tls = urllib.request.HTTPSHandler(context=certificate and ssl.create_default_context(cafile=certificate))
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), self.cookies, tls)
        self.token = ""

    def ask(self, path, body=None, **changes):
        """The answer's JSON, or the status of a refusal."""
        headers = {"Origin": self._address.rstrip("/"), TOKEN_HEADER: self.token} | changes
        headers = {name: value for name, value in headers.items() if value is not None}
        request = urllib.request.Request(self._address + path, body and json.dumps(body).encode(), headers)
        try:
            with self._opener.open(request, timeout=PATIENCE_S) as answer:
                return json.load(answer)
        except urllib.error.HTTPError as refused:
            with refused:
                return refused.code

    def view(self, is_awaited=lambda view: view["recipes"] and view["state"] != "unknown"):
        deadline_s = time.monotonic() + PATIENCE_S
        while not is_awaited(view := self.ask("api/view")) or view["is_stale"]:
            assert time.monotonic() < deadline_s, view
            time.sleep(0.02)
        self.token = view["token"]
        return view

    def tap(self, op, **fields):
        view = self.view()
        return {"op": op, "fields": fields, "situation": view["situation"], "seen_s": view["seen_s"]}


def logged(stand):
    with closing(CommandReader(stand.setup.database)) as reader:
        return reader.newest(100)


@pytest.fixture
def stand(make_stand):
    return make_stand(setup=example_setup(stand=ENABLED))


def test_another_site_and_a_missing_token_move_nothing(stand, make_screen):
    visitor = Visitor(make_screen(stand))
    for headers in [
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1"},
        {"Origin": "null"},
        {"Origin": None},
        {"Origin": "http://elsewhere.example", "Host": "elsewhere.example"},
        {TOKEN_HEADER: None},
        {TOKEN_HEADER: "guessé"},
    ]:
        assert visitor.ask("api/tap", visitor.tap("start", serial="a"), **headers) == 403, headers
    assert visitor.ask("api/view", Host="elsewhere.example") == 403
    assert visitor.ask("api/tap") == 405
    for tap in [visitor.tap("start", serial="a", by="another"), visitor.tap("refill"), ["start"]]:
        assert visitor.ask("api/tap", tap) == 400
    assert (stand.dispatcher.orders.qsize(), logged(stand)) == (0, [])

    assert visitor.ask("api/tap", visitor.tap("start", serial="a")) == {}
    (entry,) = logged(stand)
    assert (stand.dispatcher.orders.qsize(), entry["request"]["by"]) == (1, "screen at 127.0.0.1")


def test_commands_are_off_unless_the_stand_enables_them(make_stand, make_screen):
    visitor = Visitor(make_screen(stand := make_stand()))
    assert visitor.ask("api/tap", visitor.tap("start", serial="a")) == {"refusal": "off"}
    assert (visitor.view()["may_command"], stand.dispatcher.orders.qsize()) == (False, 0)


def test_a_watchers_key_moves_nothing(make_stand, make_screen, tmp_path):
    keys = make_stand(has_keys=True)
    stand = make_stand(setup=example_setup(stand=ENABLED | {"zeromq": keys.setup.stand.zeromq.model_dump()}))
    visitor = Visitor(make_screen(stand, keys.allow("wall", "watch")))
    assert visitor.ask("api/tap", visitor.tap("start", serial="a"))["detail"] == "this key may not command"
    assert (visitor.view()["may_command"], stand.dispatcher.orders.qsize()) == (False, 0)


def test_a_tap_on_an_old_view_does_nothing_unless_it_stops(stand, make_screen):
    visitor = Visitor(make_screen(stand))
    tap = visitor.tap("start", serial="a")
    assert visitor.ask("api/tap", tap | {"seen_s": tap["seen_s"] - OLDEST_VIEW_S}) == {"refusal": "stale"}
    stand.finish_part("another")
    now = visitor.view(lambda view: view["state"] == "aborted")
    assert visitor.ask("api/tap", tap | {"seen_s": now["seen_s"]}) == {"refusal": "stale"}
    assert logged(stand) == []

    assert visitor.ask("api/tap", tap := visitor.tap("start", serial="a")) == {}
    assert "refusal" in visitor.ask("api/tap", tap)
    assert stand.dispatcher.orders.qsize() == 1
    assert visitor.ask("api/tap", {"op": "abort"}) == {}
    assert stand.bench.controller.abort.is_set()


def test_a_replayed_answer_moves_nothing(make_working_stand, make_screen):
    visitor = Visitor(make_screen(stand := make_working_stand("bench-fan")))
    assert visitor.ask("api/tap", visitor.tap("start", serial="a")) == {}
    first = visitor.view(lambda view: view["prompt"])["prompt"]["id"]
    assert visitor.ask("api/tap", tap := visitor.tap("answer", prompt=first, text="")) == {}
    second = visitor.view(lambda view: view["prompt"] and view["prompt"]["id"] != first)["prompt"]["id"]
    assert visitor.ask("api/tap", tap) == {"refusal": "stale"}
    assert visitor.ask("api/tap", visitor.tap("answer", prompt=first, text=""))["refusal"] == "refused"
    assert (stand.said("prompt")[-1]["id"], stand.said("prompt")[-1]["is_open"]) == (second, True)


def test_the_stand_hears_of_a_watcher_only_while_the_page_is_on_show(stand, make_screen):
    heard = []
    stand.bench.controller.prompter.note_attention = lambda may_answer: heard.append(may_answer)
    visitor = Visitor(make_screen(stand))
    assert visitor.ask("api/tap", visitor.tap("select", recipe=stand.bench.recipe.name)) == {}
    assert heard == []
    visitor.view(lambda _: heard)
    assert heard[0] is True


def test_with_users_nothing_is_shown_or_done_before_a_login(stand, make_screen, locks):
    screen = make_screen(stand, **locks)
    user, other = (Visitor(screen, locks["tls_certificate"]) for _ in range(2))
    assert (user.ask("api/view"), user.ask("certificate")) == ({"needs_login": True}, 403)
    assert user.ask("api/login", {"name": "night shift", "password": "pass word"}) == {"refusal": "wrongLogin"}
    assert user.ask("api/login", {"name": "night shift", "password": "pass wörd"}) == {}
    (cookie,) = user.cookies.cookiejar
    assert (cookie.secure, cookie.has_nonstandard_attr("HttpOnly")) == (True, True)
    tap = user.tap("start", serial="a")
    assert other.ask("api/tap", tap, **{TOKEN_HEADER: user.token}) == 403
    set_user(locks["users"], "Night Shift", None)
    assert (user.ask("api/tap", tap), logged(stand)) == (403, [])


def test_guessing_is_slowed_and_a_session_ends(locks):
    now_s = [0.0]
    logins = Logins(locks["users"], lambda: now_s[0])
    assert [logins.log_in("nobody", "pass wörd", "here") for _ in range(5)] == [None] * 5
    with pytest.raises(TooManyTries):
        logins.log_in("night shift", "pass wörd", "here")
    now_s[0] = 60
    cookie = logins.log_in("night shift", "pass wörd", "here")
    assert logins.session(cookie).name == "night shift"
    now_s[0] += SESSION_S
    assert logins.session(cookie) is None


def test_beyond_loopback_it_needs_a_login_and_tls_and_its_own_name(locks):
    for given in [{}, {"users": locks["users"]}, locks | {"users": None}]:
        with pytest.raises(InputError, match="needs a login and TLS"):
            Door("0.0.0.0", **given)
    door = Door("0.0.0.0", names=["Cell-3.example"], **locks)
    assert [door.answers_to(name) for name in ("cell-3.example", "192.0.2.1", "other.example")] == [1, 1, 0]
    with pytest.raises(InputError, match="not a PEM certificate"):
        Door(tls_certificate=locks["users"]).tls()


def test_the_commands_keep_no_password_and_refuse_in_words(tmp_path):
    file, nothing = tmp_path / "users.toml", f"ipc://{tmp_path}/nothing"
    subprocess.run([BIN / "heavyspot", "users", "add", file, 'a "b"'], input=b"long enough\r\n", check=True)
    assert (file.stat().st_mode & 0o777, "long enough" in file.read_text()) == (0o600, False)
    file.write_bytes(b"\xef\xbb\xbf" + file.read_bytes().replace(b"\n", b"\r\n"))
    assert Logins(file).log_in('a "b"', "long enough", "here")
    with process("heavyspot", "screen", nothing, "--port", 0, "--users", file) as screen:
        assert json.loads(get(f"{screen.stdout.readline().split()[-1]}api/view")) == {"needs_login": True}
        screen.terminate()
        assert (screen.wait(), screen.stderr.read()) == (0, "")
    file.write_text("format = 2")
    done = heavyspot("screen", nothing, "--port", 0, "--users", file)
    assert (done.returncode, done.stdout, "format 2 is unknown" in done.stderr) == (2, "", True)
