"""Recordings of real plants, read through config/plants alone."""

import csv
import json
import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from mowd.common.times import epoch
from mowd.config import load_config
from mowd.events import LevelEvent, PartEvent, StateEvent
from mowd.intake.decoder import Decoder
from mowd.intake.logs import read_log
from mowd.linefile.inputs import InputSettings, SignalSettings
from mowd.pipeline import Pipeline
from tests.intake.rig import line

ROOT = Path(__file__).parents[2]
LOGS = {
    "lego-loop": "raw.txt",
    "lego-five-stations": "events.csv",
    "lego-factory": "events.csv",
    "nist-cnc": "GFAgie01-20161020-20161021.txt",
}


def line_file(plant):
    return ROOT / "config" / "plants" / f"{plant}.toml"


def decoded(plant, folder):
    config = load_config(line_file(plant))
    decoder, events = Decoder(config), []
    for message in read_log(folder / plant / LOGS[plant], config):
        events += decoder.decode(message)
    found = decoder.findings()
    assert (decoder.rejected, found.unheard, found.unmapped) == (0, [], [])
    return events


def rows(folder, plant):
    with (folder / plant / "events.csv").open() as file:
        return list(csv.DictReader(file))


def of_kind(kind, events):
    return [event for event in events if isinstance(event, kind)]


@pytest.mark.parametrize("plant", LOGS)
def test_the_line_files_load(plant):
    assert Decoder(load_config(line_file(plant))).findings().unheard


def test_the_manual_has_every_key_and_its_examples_load():
    text = (ROOT / "docs" / "signals.md").read_text()
    for key in (*InputSettings.model_fields, *SignalSettings.model_fields):
        assert f"`{key}`" in text
    examples = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", text, re.S)]
    assert examples
    for example in examples:
        Decoder(line(*example.get("signal", ()), **example.get("input", {})))


@pytest.mark.field
def test_lego_loop_has_the_levels_of_its_tidied_copy(field_data):
    tidied = [r for r in rows(field_data, "lego-loop") if r["signal"] == "level"]
    expected = {(float(r["time"]), r["asset"]): int(r["value"]) for r in tidied}
    levels = of_kind(LevelEvent, decoded("lego-loop", field_data))
    assert {(e.ts, e.buffer): e.level for e in levels} == expected


@pytest.mark.field
def test_lego_loops_suspected_stop_gives_the_other_station_its_window(field_data, mowd):
    """S2 took 79 s over one part, and S1 stood idle from 1654085727 to 1654085801."""
    done = mowd("replay", line_file("lego-loop"), field_data / "lego-loop" / "raw.txt", "--json")
    window = next(
        window
        for said in map(json.loads, done.stdout.splitlines())
        if said["topic"] == "mowd/lego/S1/passive" and epoch(said["ts"]) > 1654085703
        for window in said["payload"]["windows"]
    )
    assert (window["kind"], window["cause"]) == ("starved", ["S2"])
    assert 1654085727 <= epoch(window["sure_start"]) < epoch(window["sure_end"]) <= 1654085801
    assert epoch(window["end"]) == pytest.approx(1654085801, abs=15)


@pytest.mark.field
def test_lego_five_stations_keeps_its_twelve_pallets(field_data):
    events, levels, inside = decoded("lego-five-stations", field_data), {}, {}
    for event in events:
        if isinstance(event, LevelEvent):
            levels[event.buffer] = event.level
        elif isinstance(event, StateEvent):
            inside[event.machine] = event.state == "running"
            assert sum(levels.values()) + sum(inside.values()) == 12
    recorded = rows(field_data, "lego-five-stations")
    finished = Counter(r["machine_id"] for r in recorded if r["activity_type"] == "Finished")
    assert Counter(event.machine for event in of_kind(PartEvent, events)) == finished


@pytest.mark.field
def test_lego_factory_has_its_53_failures(field_data):
    states = of_kind(StateEvent, decoded("lego-factory", field_data))
    failed = Counter(e.machine for e in states if e.state == "failed" and not e.suspected)
    recorded = rows(field_data, "lego-factory")
    assert failed == Counter(r["station_id"] for r in recorded if r["activity"] == "FAIL")
    assert failed.total() == 53


@pytest.mark.field
def test_nist_cnc_runs_while_active_and_is_unknown_while_unavailable(field_data):
    states = Counter(e.state for e in of_kind(StateEvent, decoded("nist-cnc", field_data)))
    text = (field_data / "nist-cnc" / LOGS["nist-cnc"]).read_text()
    assert states["running"] == text.count("|execution|ACTIVE")
    assert states["idle"] == text.count("|execution|READY")
    assert states["unknown"] == text.count("|execution|UNAVAILABLE")


@pytest.mark.field
@pytest.mark.parametrize("plant", ["lego-five-stations", "lego-factory", "nist-cnc"])
def test_the_start_of_a_recording_goes_through_the_engine(field_data, plant):
    config = load_config(line_file(plant))
    pipeline, ticks = Pipeline(config), 0
    for step in pipeline.replay(read_log(field_data / plant / LOGS[plant], config)):
        if (ticks := ticks + step.tick) == 20:
            break
    (view,) = (p.payload for p in step.publications if p.kind == "line")
    assert view["machines"].keys() == config.machine_index.keys()
    assert all(buffer["level"] is not None for buffer in view["buffers"].values())
