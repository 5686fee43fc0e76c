"""The installer's handling of boot files, ledger formats and units, a piece at a time."""

import itertools
import sqlite3
from contextlib import closing

import pytest

from heavyspot.records.ledger import schema
from installer import services
from installer.boot import set_boot
from installer.host import Failure, Host
from installer.records import carry_records
from support import CHECKOUT

SETTINGS = b"[all]\ndtparam=spi=on\n"


def boot_files(root, config, cmdline):
    (folder := root / "boot/firmware").mkdir(parents=True)
    (folder / "config.txt").write_bytes(config)
    (folder / "cmdline.txt").write_bytes(cmdline)
    return folder / "config.txt", folder / "cmdline.txt"


@pytest.mark.parametrize(
    ("cmdline", "wanted"),
    [
        (b"rootwait", b"rootwait spidev.bufsiz=65536"),
        (b"rootwait \r\n\r\n", b"rootwait spidev.bufsiz=65536 \r\n\r\n"),
        (b"rootwait spidev.bufsiz=65536\n", b"rootwait spidev.bufsiz=65536\n"),
        (b"spidev.bufsiz=8192 rootwait\n", b"spidev.bufsiz=8192 rootwait\n"),
    ],
)
def test_the_command_line_stays_one_line_and_the_users_own_setting_stays(tmp_path, cmdline, wanted):
    config_file, cmdline_file = boot_files(tmp_path, b"# Gr\xfcn\r\narm_boost=1", cmdline)
    assert (set_boot(Host(tmp_path), SETTINGS), set_boot(Host(tmp_path), SETTINGS)) == (True, False)
    assert cmdline_file.read_bytes() == wanted
    # As a Windows editor saves it, with a line of the user's after the block.
    config_file.write_bytes(b"\r\n".join(config_file.read_bytes().splitlines()) + b"\r\ngpu_mem=16\r\n")
    set_boot(Host(tmp_path), None)
    assert cmdline_file.read_bytes() == cmdline
    assert config_file.read_bytes() == b"# Gr\xfcn\r\narm_boost=1\r\ngpu_mem=16\r\n"


def test_a_block_that_has_lost_its_end_is_not_guessed_at(tmp_path):
    config_file, _ = boot_files(tmp_path, b"", b"rootwait\n")
    set_boot(Host(tmp_path), SETTINGS)
    config_file.write_bytes(edited := config_file.read_bytes().replace(b"# Heavyspot ends.", b"gpu_mem=16"))
    with pytest.raises(Failure, match=r"config\.txt: .* lost its last line"):
        set_boot(Host(tmp_path), SETTINGS)
    assert config_file.read_bytes() == edited


@pytest.mark.parametrize("older", range(1, len(schema.MIGRATIONS)))
def test_todays_records_can_be_carried_back_to_every_earlier_format(tmp_path, monkeypatch, older):
    """A migration that does more than add tables and columns would bar a rollback, and fails here."""
    newer, empty, carried, expected = (tmp_path / name for name in ("newer", "empty", "carried", "expected"))
    records = (CHECKOUT / "tests/records/format_1.sql").read_text()
    for path, script, version in ((newer, records, None), (expected, records, older), (empty, "", older)):
        with monkeypatch.context() as patch, closing(sqlite3.connect(path)) as connection:
            patch.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:version])
            connection.executescript(script)
            schema.migrate(connection, 1 if script else 0)
    carry_records(newer, empty, carried)

    def dump(path):
        with closing(sqlite3.connect(path)) as connection:
            return [line for line in connection.iterdump() if line.startswith("INSERT") and "identity" not in line]

    assert dump(carried) == dump(expected) != []


class Scripted(services.Services):
    def __init__(self, shown, wait_s=0):
        super().__init__("unused", wait_s, may_interrupt=False)
        self._shown = shown

    def do(self, verb, *words):
        return self._shown(*words[-2:]) if verb == "show" else ""


def test_a_wait_ends_with_the_part_and_one_that_slips_in_after_it_is_named(capfd):
    statuses = iter(["execute: S-1: trial", "aborting: S-1", "complete: S-1", "stopped: aborted S-2"])
    units = Scripted(lambda name, _: "active" if name == "ActiveState" else next(statuses), wait_s=60)
    units.await_free_stand()
    units.stop({services.CONTROLLER: True})
    assert "The stop aborted S-2" in capfd.readouterr().out


def test_only_a_unit_that_ran_before_counts_as_failed(monkeypatch):
    monkeypatch.setattr(services, "_SETTLE_S", 0)
    screen, monitor, collector, controller = services.OF_A_RELEASE
    states = {
        screen: itertools.repeat("inactive"),
        monitor: itertools.chain(["active"], itertools.repeat("activating")),
        collector: itertools.repeat("activating"),
        controller: itertools.repeat("inactive"),
    }
    units = Scripted(lambda _, unit: next(states[unit]))
    assert (running := units.running()) == {monitor: True, collector: False}
    assert list(units.start(running)) == [monitor]
