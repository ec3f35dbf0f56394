"""deploy/mowd@.service, as systemd judges it."""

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
