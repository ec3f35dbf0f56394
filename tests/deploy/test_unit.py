"""deploy/mowd@.service, as systemd judges it."""

import os
import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from tests.servers import program

UNIT = (ROOT / "deploy" / "mowd@.service").read_text()


def analyze(folder, text, *arguments):
    unit = folder / "mowd@paint.service"
    unit.write_text(text.replace("/opt/mowd/bin/mowd", f"{sys.executable} -m mowd"))
    command = [program("systemd-analyze"), *arguments, unit]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("arguments", "spoilt"),
    [
        (("verify", "--recursive-errors=no"), UNIT.replace("WatchdogSec", "WatchdogSecs")),
        (("security", "--offline=true", "--threshold=20"), UNIT.split("CapabilityBoundingSet")[0]),
    ],
    ids=["it verifies", "its exposure is 2.0 or less"],
)
def test_the_unit_passes_a_check_that_a_broken_one_fails(tmp_path, arguments, spoilt):
    done = analyze(tmp_path, UNIT, *arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    assert analyze(tmp_path, spoilt, *arguments).returncode != 0


def test_each_line_has_a_user_of_its_own_whatever_its_name(tmp_path):
    names = ["paint", "weld", "hall.1", "hall:1", "x" * 26, "x" * 27, "x" * 28]
    for name in names:
        (tmp_path / f"{name}.toml").touch()
    environment = os.environ | {"MOWD_LINE_FILES": str(tmp_path)}
    subprocess.run([ROOT / "deploy" / "mowd-users", tmp_path], env=environment, check=True)
    users = set()
    for name in names:
        drop_ins = (file.read_text() for file in tmp_path.glob(f"mowd@{name}.service.d/*.conf"))
        settings = "".join([UNIT, *drop_ins]).replace("%i", name)
        users.add(re.findall(r"^User=(.*)", settings, re.MULTILINE)[-1])
    assert len(users) == len(names)
    assert all(re.fullmatch(r"[a-z][a-z0-9_-]{0,30}", user) for user in users), "systemd's rule"
