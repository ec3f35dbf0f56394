import json
import shlex
import signal
import subprocess
import sys
import time

import pytest
from typer.testing import CliRunner

from mowd.cli import app
from mowd.config import load_config, parse_config
from mowd.errors import InputError
from mowd.intake.logs import read_log
from mowd.pipeline import Pipeline
from mowd.simulator import DEFAULT_START, Plant
from tests.conftest import ROOT
from tests.servers import free_port, until

EXAMPLES = sorted((ROOT / "config").glob("*.toml"))
LOOP = ROOT / "config" / "pallet-loop.toml"


def quick_line(tmp_path, url):
    path = tmp_path / "line.toml"
    path.write_text(
        'machine = [{name = "A", cycle_time = 0.1}, {name = "B", cycle_time = 0.2}]\n'
        'buffer = [{name = "B1", from = "A", to = "B", capacity = 2}]\n'
        f'[line]\nname = "t"\n[mqtt]\nurl = "{url}"\n'
    )
    return path


def test_the_log_is_the_seeded_plant_s(mowd, tmp_path):
    options = ["--duration", "1h", "--seed", 3, "--level", "Return=6", "--fail", "Weld=5m@10m"]
    done = mowd("simulate", LOOP, *options, "--announce", "rough", "-o", tmp_path / "log.jsonl")

    config = load_config(LOOP)
    plant = Plant(config, 3, {"Return": 6}, announce="rough")
    plant.fail("Weld", 300, at=DEFAULT_START + 600)
    expected = list(plant.run_until(DEFAULT_START + 3600))
    assert list(read_log(tmp_path / "log.jsonl", config)) == expected
    assert (done.stdout, done.stderr) == ("", f"Made {plant.made} parts in 1h.\n")


def test_a_jammed_loop_is_reported(mowd):
    done = mowd("simulate", LOOP, "--level", "B4=1", "--start", "2026-03-02T08:00+01:00")
    assert json.loads(done.stdout.splitlines()[0])["ts"] == "2026-03-02T07:00:00.000Z"
    assert "jammed" in done.stderr


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ("--duration soon", "is not a duration"),
        ("--level B1", "NAME=VALUE"),
        ("--health Weld=2", "machine.degradation"),
        ("--fail Wled=5m", 'did you mean "Weld"'),
        ("--start yesterday", "is not a time"),
        ("--output .", "cannot be written"),
    ],
)
def test_bad_options_name_the_fix(options, fix):
    with pytest.raises(InputError, match=fix):
        CliRunner().invoke(app, ["simulate", str(LOOP), *options.split()], catch_exceptions=False)


def test_it_publishes_in_real_time_through_a_broker_s_restart(mosquitto, tmp_path):
    command = [sys.executable, "-m", "mowd", "simulate", quick_line(tmp_path, mosquitto.url)]
    topic = "plant/t/buffer/B1/level"
    with subprocess.Popen([*command, "--mqtt"], stderr=subprocess.PIPE, text=True) as process:
        try:
            with mosquitto.client(topic) as client:
                before = client.wait(topic)["ts"]
            mosquitto.stop()
            mosquitto.start()
            with mosquitto.client("plant/#") as client:
                until(lambda: len(client.payloads(topic)) > 10)
                assert before < client.payloads(topic)[-1]["ts"] <= time.time()
                assert client.wait("plant/t/machine/B/state")["state"] == "running"
        finally:
            process.send_signal(signal.SIGTERM)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 0
    assert "Made " in errors
    assert "Traceback" not in errors


def test_a_broker_that_is_not_there_is_an_error(mowd, tmp_path):
    line = quick_line(tmp_path, f"mqtt://127.0.0.1:{free_port()}")
    assert "cannot be reached" in mowd("simulate", line, "--mqtt", code=2).stderr


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_line_runs_and_a_stop_on_it_gives_windows(path):
    config = load_config(path)
    plant, pipeline = Plant(config, 1), Pipeline(config)
    cycle, messages = config.machine[0].cycle_time, []
    while not plant.made and plant.now < DEFAULT_START + 3600:
        messages += plant.run_until(plant.now + 10 * cycle)
    plant.fail(config.machine[0].name, 3600)
    list(pipeline.replay([*messages, *plant.run_until(plant.now + cycle)]))
    assert plant.made > 0
    assert pipeline.problems() == []
    assert pipeline.engine.advice()[config.machine[-1].name]["passive"]["windows"]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_a_line_s_own_tables_give_the_same_line(path):
    config = load_config(path)
    assert parse_config(config.model_dump(by_alias=True, exclude_unset=True)).model == config.model


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_commands_in_an_example_s_comments_work(path, monkeypatch):
    monkeypatch.chdir(ROOT)
    lines = [line for line in path.read_text().splitlines() if line.startswith("#   mowd ")]
    lines = [line for line in lines if line.split()[2] != "demo"]  # It runs until it is stopped.
    assert lines
    for line in lines:
        done = CliRunner().invoke(app, shlex.split(line)[2:])
        assert done.exit_code == 0, done.exception
        assert load_config(path).machine[0].name in done.stdout
