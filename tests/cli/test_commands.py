"""`check`, `windows`, `replay`, `fit` and `schema`, as a user runs them."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from mowd.cli import COMMANDS
from mowd.cli.schema import NAMES, schema
from mowd.common.times import epoch
from mowd.config import load_config
from mowd.engine import suppose

ROOT = Path(__file__).parents[2]
LEVELS = dict(zip([f"B{i}" for i in range(6)], [4, 2, 1, 2, 1, 2], strict=True))
LEVEL_OPTIONS = [f"--level={name}={level}" for name, level in LEVELS.items()]


def three(path, cycles):
    machines = "".join(
        f'[[machine]]\nname = "M{i}"  # kept\ncycle_time = {c}\n' for i, c in enumerate(cycles, 1)
    )
    buffers = "".join(
        f'[[buffer]]\nname = "B{i}"\nfrom = "M{i}"\nto = "M{i + 1}"\ncapacity = 3\n' for i in (1, 2)
    )
    path.write_text(f'[line]\nname = "t"\n{machines}{buffers}')
    return path


def peer_log(path, config, seconds, *stops):
    from benchmarks.peer import Peer
    from mowd.intake.logs import encode_line

    peer = Peer(config, 0)
    for stop in stops:
        peer.stop(*stop)
    lines = [encode_line(message) for message in peer.record(seconds, announce=True)]
    path.write_text("".join(line if line.endswith("\n") else line + "\n" for line in lines))
    return path


def published(mowd, line, log, topic):
    lines = map(json.loads, mowd("replay", line, log, "--json").stdout.splitlines())
    return [line["payload"] for line in lines if line["topic"].endswith(topic)]


def offsets(window, start):
    return tuple(round(epoch(window[key]) - start, 2) for key in ("start", "end"))


@pytest.mark.field
@pytest.mark.parametrize("method", ["forecast", "epsl"])
def test_the_pallet_loop_gives_table_2_3(field_data, method):
    config = load_config(field_data / "closed-loop.toml")
    config = config.model_copy(
        update={"passive": config.passive.model_copy(update={"method": method})}
    )
    for downtime in range(50, 600, 50):
        advice = suppose(config, 0.0, LEVELS, {"M2": downtime}, {})
        idle = sum(window["duration_s"] for window in advice["M6"]["passive"]["windows"])
        assert idle == max(0, downtime - 150)
        assert advice["M2"]["active"]["critical_downtime_s"] == 150


@pytest.mark.field
def test_windows_and_check_print_the_pallet_loop(mowd, field_data):
    line = field_data / "closed-loop.toml"
    out = mowd("windows", line, *LEVEL_OPTIONS, "--down", "M2=350s", "--json").stdout
    passive = json.loads(out)["machines"]["M6"]["passive"]
    assert [offsets(w, epoch(passive["ts"])) for w in passive["windows"]] == [(390, 590)]
    assert (
        "6m30s to 9m50s, starved by M2"
        in mowd("windows", line, *LEVEL_OPTIONS, "--down=M2=350").stdout
    )
    rows = [row.split() for row in mowd("check", line, *LEVEL_OPTIONS).stdout.splitlines()]
    assert ["M2", "60", "s", "never", "150", "s"] in rows


def test_a_failure_in_simprocesd_gives_its_idle_times(mowd, tmp_path):
    from benchmarks.peer import START

    line = three(tmp_path / "line.toml", (10, 10, 10))
    log = peer_log(tmp_path / "log.jsonl", load_config(line), 300, ("M2", 105, 100))
    payloads = published(mowd, line, log, "/passive")
    assert [offsets(p["windows"][0], START) for p in payloads if p["windows"]][:2] == [
        (140, 210),
        (110, 210),
    ]
    text = mowd("replay", line, log).stdout
    assert "M3 starved 06:01:50 to 06:03:30 (1m40s) by M2" in text and "(100.0%)" in text


def test_the_first_machine_of_a_line_in_simprocesd_can_stop_for_64_seconds(mowd, tmp_path):
    line = three(tmp_path / "line.toml", (8, 8, 10))
    log = peer_log(tmp_path / "log.jsonl", load_config(line), 503)
    with log.open("a") as file:
        message = {
            "ts": 1767592800 + 503,
            "topic": "plant/t/machine/M3/state",
            "payload": "running",
        }
        print(json.dumps(message), file=file)
    assert published(mowd, line, log, "M1/active")[-1]["duration_s"] == 64


@pytest.mark.field
def test_the_real_loops_idle_time_is_predicted_within_15_seconds(mowd, field_data):
    folder = field_data / "lego-loop"
    payloads = published(mowd, folder / "line.toml", folder / "events.csv", "S1/passive")
    first = next(payload for payload in payloads if payload["windows"])
    print(offsets(first["windows"][0], 1654085718))
    assert epoch(first["ts"]) == 1654085718
    assert offsets(first["windows"][0], 1654085718) == pytest.approx((9, 83), abs=15)


def test_fit_writes_a_line_file_that_keeps_its_comments(mowd, tmp_path):
    log = peer_log(tmp_path / "log.jsonl", load_config(three(tmp_path / "a.toml", (8, 7, 10))), 900)
    text = mowd("fit", three(tmp_path / "line.toml", (12, 12, 12)), log).stdout
    assert [machine["cycle_time"] for machine in tomllib.loads(text)["machine"]] == [8, 7, 10]
    assert text.count("# kept") == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["windows", "--level", "B1=4"], "from 0 to 3"),
        (["windows", "--level", "b1=1"], 'did you mean "B1"'),
        (["windows", "--down", "M2"], "NAME=VALUE"),
        (["windows", "--down", "M2=soon"], "not a duration"),
        (["windows", "--health", "M2=2"], "degradation"),
        (["replay", "nowhere.jsonl"], "nowhere.jsonl"),
    ],
)
def test_bad_input_exits_2_with_its_cause(mowd, tmp_path, arguments, cause):
    done = mowd(arguments[0], three(tmp_path / "line.toml", (1, 1, 1)), *arguments[1:], code=2)
    assert cause in done.stderr and done.stdout == ""


def test_help_and_check_load_no_compiler():
    script = (
        "import sys; from mowd.cli import app\n"
        "for words in (['--help'], ['check', sys.argv[1]]): app(words, standalone_mode=False)\n"
        "print(sorted({'numba', 'llvmlite', 'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    line = ROOT / "config" / "serial.toml"
    out = subprocess.check_output([sys.executable, "-c", script, line], text=True)
    assert out.endswith("[]\n") and all(command in out for command in COMMANDS)


@pytest.mark.parametrize("name", NAMES)
def test_the_schemas_in_the_docs_are_the_codes(name):
    kept = json.loads((ROOT / "docs" / "schemas" / f"{name}.json").read_text())
    assert kept == schema(name), "run `make schemas`"


def test_a_stop_that_is_reported_late_is_shown_with_its_own_length(mowd, tmp_path):
    line, log = tmp_path / "line.toml", tmp_path / "log.jsonl"
    line.write_text('line = { name = "t" }\nmachine = [{ name = "Saw", cycle_time = 600 }]\n')
    rows = [(0, 0, "running"), (400, 100, "failed"), (400.1, 220, "running"), (410, 410, "running")]
    log.write_text(
        "\n".join(
            json.dumps(
                {
                    "ts": 1.8e9 + heard,
                    "topic": "plant/t/machine/Saw/state",
                    "payload": {"state": state, "ts": 1.8e9 + sent},
                }
            )
            for heard, sent, state in rows
        )
    )
    assert "Saw is back after 2m\n" in mowd("replay", line, log).stdout
