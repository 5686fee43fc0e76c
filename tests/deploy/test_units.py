"""The units and the other system files, judged by the system's own tools."""

import os
import re
import shlex
import shutil
import subprocess
import tomllib

import pytest
import typer

from heavyspot.cli import app
from support import BIN, CHECKOUT, system_tool
from support.service_manager import read_unit

UNITS = sorted((CHECKOUT / "systemd").iterdir())
COMMAND = "/opt/heavyspot/current/venv/bin/heavyspot"


def tool(name, *arguments):
    done = subprocess.run([system_tool(name), *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_systemd_has_nothing_to_say_against_the_units(tmp_path):
    # It wants each command to exist.
    for unit in UNITS:
        (tmp_path / unit.name).write_text(unit.read_text().replace(COMMAND, str(BIN / "heavyspot")))
    said = tool("systemd-analyze", "verify", "--man=no", *tmp_path.iterdir())
    assert [line for line in said.splitlines() if "heavyspot" in line] == []


@pytest.mark.parametrize("name", ["heavyspot", "heavyspot-screen", "heavyspot-monitor", "heavyspot-collector"])
def test_exposure_is_rated_at_3_5_or_lower(name):
    said = tool("systemd-analyze", "security", "--offline=true", CHECKOUT / f"systemd/{name}.service")
    assert float(re.search(r"Overall exposure level .*: (\d+\.\d)", said)[1]) <= 3.5


@pytest.mark.parametrize(
    "unit", [unit for unit in UNITS if COMMAND in unit.read_text()], ids=lambda unit: unit.stem
)
def test_the_command_takes_the_units_arguments_and_those_of_its_example(unit):
    line = read_unit(unit)["Service"]["ExecStart"]
    for arguments in re.findall(r'"ARGUMENTS=(.*)"', unit.read_text()) or [""]:
        _, name, *words = shlex.split(line.replace("$ARGUMENTS", arguments))
        assert typer.main.get_command(app).commands[name].make_context(name, words).args == []


def test_every_user_and_group_of_the_units_is_declared(tmp_path):
    (tmp_path / "etc/sysusers.d").mkdir(parents=True)
    shutil.copy(CHECKOUT / "deploy/sysusers.conf", tmp_path / "etc/sysusers.d")
    said = tool("systemd-sysusers", "--dry-run", "--root", tmp_path)
    for service in (read_unit(unit)["Service"] for unit in UNITS):
        assert all(f"user '{name}'" in said for name in service.get("User", "").split())
        assert all(f"group '{name}'" in said for name in service.get("SupplementaryGroups", "").split())


def test_the_folder_for_ipc_endpoints_is_there_while_the_service_is_stopped(tmp_path):
    (tmp_path / "etc/tmpfiles.d").mkdir(parents=True)
    (tmp_path / "etc/passwd").write_text(f"heavyspot:x:{os.getuid()}:{os.getgid()}::/:\n")
    (tmp_path / "etc/group").write_text(f"heavyspot:x:{os.getgid()}:\n")
    shutil.copy(CHECKOUT / "deploy/tmpfiles.conf", tmp_path / "etc/tmpfiles.d")
    tool("systemd-tmpfiles", "--create", "--prefix=/run/heavyspot", f"--root={tmp_path}")
    assert (tmp_path / "run/heavyspot").is_dir()
    assert read_unit(CHECKOUT / "systemd/heavyspot.service")["Service"]["RuntimeDirectoryPreserve"] == "yes"


def test_shellcheck_passes_the_scripts():
    assert tool("shellcheck", *CHECKOUT.glob("deploy/*.sh")) == ""


def test_the_manual_says_of_every_dependency_whether_it_has_a_wheel_for_the_pi():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    names = {
        re.match(r"[\w-]+", each)[0]
        for each in project["dependencies"] + project["optional-dependencies"]["postgres"]
    }
    section = (CHECKOUT / "docs/how-to/install-the-service.md").read_text().partition("## Dependencies")[2]
    assert names - set(re.findall(r"`([\w-]+)`", section)) == set()
