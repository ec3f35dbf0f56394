"""`mowd example`, from the source tree and from a wheel."""

import os
import subprocess
import sys
import zipfile

from hatchling.builders.wheel import WheelBuilder
from typer.testing import CliRunner

from mowd.cli import app
from tests.conftest import ROOT


def test_every_example_is_listed_and_printed_as_it_is():
    listing = CliRunner().invoke(app, ["example"]).stdout
    for path in (ROOT / "config").rglob("*.toml"):
        assert f"\n{path.stem} " in listing
        assert CliRunner().invoke(app, ["example", path.stem]).stdout == path.read_text()
    assert 'did you mean "serial"' in str(CliRunner().invoke(app, ["example", "seriel"]).exception)


def test_a_wheel_has_the_examples_and_the_pages(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site := tmp_path / "lib" / "site-packages")
    printed = subprocess.check_output(
        [sys.executable, "-m", "mowd", "example", "serial"],
        cwd=site,
        env=os.environ | {"PYTHONPATH": str(site)},
        text=True,
    )
    assert printed == (site / "mowd" / "examples" / "serial.toml").read_text()
    assert (site / "mowd" / "board" / "static" / "plant.html").is_file()
