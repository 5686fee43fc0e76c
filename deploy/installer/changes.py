"""Install, roll back and uninstall. A change of release either ends well, or leaves the old one running."""

import contextlib
import shutil
import signal
from collections.abc import Iterator
from pathlib import Path

from installer.boot import has_boot_files, set_boot
from installer.host import Failure, Host, point, say, write_whole
from installer.records import back_up, fit_ledger, ledger_locked
from installer.release import Release, all_releases, linked
from installer.services import CONTROLLER, OF_A_RELEASE, PIGPIOD, Services


def install(host: Host, services: Services, release: Release, *, sets_boot: bool) -> None:
    old = linked(host, "current")
    if old == release:
        _put_in_place(host, services, release)
        say(f"{release} is installed already. Nothing was restarted.")
    else:
        _switch(host, services, old, release, needed=OF_A_RELEASE)
        say(f"{release} is installed." + (f" `rollback` goes back to {old}." if old else ""))
    for unused in set(all_releases(host)) - {release, linked(host, "previous")}:
        _remove(host, unused, keeping=release)
    if not host.stand_file.exists():
        say(_first_steps(host))
    if sets_boot and has_boot_files(host) and set_boot(host, (release.folder / "deploy/config.txt").read_bytes()):
        say("The boot settings have changed. Reboot when the stand is free.")


def roll_back(host: Host, services: Services) -> None:
    old, release = linked(host, "current"), linked(host, "previous")
    if release is None or release == old:
        raise Failure("There is no earlier release to go back to")
    # A watcher that will not start must not keep a stand on a bad release.
    _switch(host, services, old, release, needed=(CONTROLLER,))
    say(f"{release} is in use again. Another `rollback` returns to {old}.")


def uninstall(host: Host, services: Services) -> None:
    current, database = linked(host, "current"), None
    with contextlib.suppress(Failure, OSError):
        database = current.database_of(host.stand_file) if current else None
    services.await_free_stand()
    with _uninterrupted():
        services.stop(services.running())
        with ledger_locked(database):
            if current:
                services.do("disable", "--now", *(file.name for file in current.folder.glob("systemd/*.service")))
            if has_boot_files(host) and set_boot(host, None):
                say("The boot settings were taken out. They last until the next reboot.")
            if host.command.is_symlink():
                host.command.unlink()
            for release in all_releases(host):
                _remove(host, release, keeping=None)
            shutil.rmtree(host.home)
            _reload(host, services)
    say(f"Heavyspot is uninstalled. Its users, {host.stand_file.parent}* and {host.backups} are kept.")


def _switch(host: Host, services: Services, old: Release | None, new: Release, needed: tuple[str, ...]) -> None:
    try:
        database = new.database_of(host.stand_file)
    except Failure as failure:
        raise Failure(f"{new} cannot run this stand, so nothing was changed. {failure}") from None
    services.await_free_stand()
    with _uninterrupted():
        units, backup, is_switched = services.running(), None, False
        older = linked(host, "previous")
        try:
            services.stop(units)
            with ledger_locked(database):
                backup = back_up(host, database)
                fit_ledger(database, new, backup)
                is_switched = True
                _note_previous(host, old)
                _put_in_place(host, services, new)
            failed = services.start(units)
            if causes := [cause for unit, cause in failed.items() if unit in needed]:
                raise Failure("\n".join(causes))
        except (Failure, OSError) as failure:
            say(f"The change to {new} has failed: {failure}")
            if old and is_switched:
                _note_previous(host, older)
                _switch_back(host, services, units, old, database, backup)
            if failed := services.start(units):
                raise Failure("\n".join((f"{old} does not start again either.", *failed.values()))) from None
            raise Failure(f"{old} is still in use" if old else "Heavyspot is not installed") from None
        for cause in failed.values():
            say(cause)


def _switch_back(
    host: Host, services: Services, units: dict[str, bool], old: Release, database: Path | None, backup: Path | None
) -> None:
    services.stop(units)
    # First, so that even if the ledger cannot be fitted the release that failed is not the one to start at boot.
    _put_in_place(host, services, old)
    with ledger_locked(database):
        fit_ledger(database, old, backup, may_restore=True)


def _note_previous(host: Host, release: Release | None) -> None:
    if release:
        point(host.home / "previous", release.folder)
    else:
        (host.home / "previous").unlink(missing_ok=True)


def _put_in_place(host: Host, services: Services, release: Release) -> None:
    for place, file in release.system_files().items():
        write_whole(host.root / place, file.read_bytes())
    for other in all_releases(host):
        _remove_system_files(host, other, keeping=release)
    host.run_if_live("systemd-sysusers", "heavyspot.conf")
    host.run_if_live("systemd-tmpfiles", "--create", "--prefix=/run/heavyspot")
    if not (folder := host.stand_file.parent).exists():
        folder.mkdir(0o750, parents=True)
    host.run_if_live("chown", "heavyspot:heavyspot", folder)
    point(host.command, host.home / "current/venv/bin/heavyspot")
    point(host.home / "current", release.folder)
    _reload(host, services)


def _reload(host: Host, services: Services) -> None:
    services.do("daemon-reload")
    # An image that is being built has no udev running, and reads the rules when it boots.
    with contextlib.suppress(Failure, FileNotFoundError):
        host.run_if_live("udevadm", "control", "--reload")
        host.run_if_live("udevadm", "trigger", *(f"--subsystem-match={s}" for s in ("spidev", "i2c-dev", "gpio")))


def _remove(host: Host, release: Release, keeping: Release | None) -> None:
    _remove_system_files(host, release, keeping)
    release.mark.unlink(missing_ok=True)
    shutil.rmtree(release.folder)


def _remove_system_files(host: Host, release: Release, keeping: Release | None) -> None:
    for place in release.system_files().keys() - (keeping.system_files() if keeping else ()):
        (host.root / place).unlink(missing_ok=True)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Neither Ctrl-C nor a dropped SSH session may leave the stand stopped between two releases."""
    with contextlib.ExitStack() as restored:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            before = signal.signal(number, lambda *_: say("This step cannot be left half done; it will finish."))
            restored.callback(signal.signal, number, before)
        yield


def _first_steps(host: Host) -> str:
    if any(model in host.board for model in ("Pi 5", "Module 5")):
        pigpio = "pigpiod cannot run on this board"
    elif any((host.root / folder / "pigpiod").exists() for folder in ("usr/bin", "usr/local/bin")):
        pigpio = f"for pigpio, also enable {PIGPIOD}"
    else:
        pigpio = "pigpiod is not installed"
    return f"""Next, write the stand's files, check the stand, and start its service:

    sudo -u heavyspot heavyspot init {host.stand_file.parent} --drive modbus-rtu --placer grbl
    sudo -u heavyspot heavyspot doctor {host.stand_file}
    sudo systemctl enable --now heavyspot

A stand that is worked by hand needs no service: see `heavyspot init --help`.
The tach is timed by gpiod; {pigpio}."""
