"""The example study files, as they are or with changes."""

import tomllib
from functools import cache

import tomlkit

from mowd.studies import run_study
from tests.conftest import ROOT


def example(study):
    return ROOT / "config" / "studies" / f"{study}.toml"


@cache
def answered(study):
    return run_study(study, example(study))


def edited(folder, study, changes):
    """A copy with other values, by paths such as "station.0.name". None takes a key out."""
    raw = tomllib.loads(example(study).read_text())
    for path, value in changes.items():
        *parents, key = (int(step) if step.isdigit() else step for step in path.split("."))
        table = raw
        for step in parents:
            table = table[step]
        if value is None:
            del table[key]
        else:
            table[key] = value
    copy = folder / f"{study}.toml"
    copy.write_text(tomlkit.dumps(raw))
    return copy
