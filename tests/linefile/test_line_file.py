import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mowd.common.times import format_duration, parse_duration
from mowd.config import load_config, parse_config
from mowd.errors import InputError

ROOT = Path(__file__).parents[2]
GOOD = """
[line]
name = "paint"
[[machine]]
name = "M1"
cycle_time = "62s"
[[machine]]
name = "M2"
cycle_time = 60
[[buffer]]
name = "B1"
from = "M1"
to = "M2"
capacity = 3
"""


def problems(text):
    with pytest.raises(InputError) as refusal:
        parse_config(tomllib.loads(text))
    return str(refusal.value).splitlines()[1:]


def test_only_names_cycle_times_and_buffers_are_needed():
    config = parse_config(tomllib.loads(GOOD))
    assert (config.line.tick, config.passive.confidence, config.active.horizon) == (10, 0.9, 28800)
    assert config.model.bottleneck == 0 and config.active_method == "forecast"


def test_all_problems_are_reported_together_each_with_its_place_and_fix():
    text = GOOD.replace("cycle_time = 60", "cycle_tme = 60\nmtbf = -1").replace(
        'to = "M2"', 'to = "m2"'
    )
    found = "\n".join(problems(text.replace("capacity = 3", "capacity = -1")))
    for expected in (
        '[[machine]] M2, cycle_tme: unknown key; did you mean "cycle_time"?',
        "[[machine]] M2, cycle_time: missing",
        "[[machine]] M2, mtbf: -1 is negative",
        '"m2" is not a machine of this line; did you mean "M2"?',
        "[[buffer]] B1, capacity: -1 must be greater than or equal to 0",
        "the line is disconnected",
    ):
        assert expected in found


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('name = "M2"', 'name = "M2"\nmtbf = "2h"', "without mttr"),
        ('name = "M2"', 'name = "M2"\nmttr = 5\nreliability = 0.9', "keep one"),
        ('name = "B1"', 'name = "M1"', "used 2 times"),
        ('name = "paint"', 'name = "a/b"', "MQTT topics"),
        ("= 60", "= nan", "not a duration"),
        ("capacity = 3", "capacity = 3\n[active]\nrequirement = 'target'", "add target"),
        ("capacity = 3", "capacity = 3\n[active]\nrequirement = 'tightened'", "bernoulli"),
        ("capacity = 3", "capacity = 3\n[active]\nhorizon = '30d'", "less than or equal"),
        ("capacity = 3", "capacity = 3\n[calendar]\ntimezone = 'Europe/Berln'", "Europe/Berlin"),
    ],
)
def test_an_impossible_value_is_refused_with_its_cause(old, new, cause):
    assert cause in "\n".join(problems(GOOD.replace(old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_the_same_line(tmp_path, encoding):
    (tmp_path / "line.toml").write_text(GOOD, encoding=encoding, newline="\r\n")
    assert load_config(tmp_path / "line.toml").model == parse_config(tomllib.loads(GOOD)).model


@pytest.mark.parametrize(
    ("text", "seconds"), [("90s", 90), ("10m", 600), ("1h30m", 5400), (" 1.5 H", 5400), ("7", 7)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds == parse_duration(format_duration(seconds))


VALUES = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from(["M1", "1h"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("name"), inner),
    max_leaves=4,
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_value_in_any_place_is_taken_or_refused_with_a_message(data):
    tables = tomllib.loads((ROOT / "config" / "parallel.toml").read_text())
    node, key = tables, data.draw(st.sampled_from(sorted(tables)))
    while isinstance(node[key], dict | list) and data.draw(st.integers(0, 5)):
        node = node[key]
        key = data.draw(
            st.sampled_from(sorted(node) if isinstance(node, dict) else range(len(node)))
        )
    node[key] = data.draw(VALUES)
    try:
        assert parse_config(tables).model.machines
    except InputError as refusal:
        assert "problem" in str(refusal)


def test_the_reference_names_every_key():
    from mowd.cli.schema import schema

    docs = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    tables = schema("line-file")["$defs"].values()
    keys = {key for table in tables for key in table.get("properties", ())}
    assert {key for key in keys if f"`{key}`" not in docs and f"{key} = " not in docs} == set()
