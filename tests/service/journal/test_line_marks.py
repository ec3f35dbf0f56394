"""A line file as the journal records it."""

import pytest

from mowd.config import load_config
from mowd.journalled_pipeline import describe, digest
from mowd.linefile import Config
from tests.conftest import ROOT


@pytest.mark.parametrize(
    "path",
    sorted([*ROOT.glob("config/*.toml"), *ROOT.glob("config/plants/*.toml")]),
    ids=lambda path: path.stem,
)
def test_a_line_file_comes_back_from_the_journal_the_same(path):
    config = load_config(path)
    assert digest(Config.model_validate(describe(config))) == digest(config)
