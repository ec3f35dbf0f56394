"""`mowd init` and `mowd fit` on tables of lines whose true values are known."""

import tomllib
from bisect import bisect_right
from random import Random

import pytest

from mowd.cli import app
from mowd.config import parse_config
from tests.onboarding.plants import T0, Line


@pytest.fixture
def run(tmp_path, capsys):
    """The line file that a command writes for a table, and what the command says."""

    def run(header, rows, *options, line=None):
        log, output = tmp_path / "log.csv", tmp_path / "new.toml"
        log.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        output.unlink(missing_ok=True)
        (tmp_path / "old.toml").write_text(line or "")
        command = ["fit", tmp_path / "old.toml"] if line else ["init"]
        app([*map(str, (*command, log, "-o", output, *options))], standalone_mode=False)
        text = output.read_text()
        return parse_config(tomllib.loads(text)), text + capsys.readouterr().err

    return run


def operations(middle, parts=120):
    """Cut and Pack, with an oven between them. `middle` gives its start and end of each part."""
    rng, free = Random(5), 0.0
    for k in range(parts):
        yield f"P{k}", "Cut", T0 + 20 * k, T0 + 20 * k + 20
        start, end, good = middle(k, rng)
        yield f"P{k}", "Oven", T0 + start, T0 + end
        if good:
            free = max(free, end + 2) + 12
            yield f"P{k}", "Pack", T0 + free - 12, T0 + free


def tunnel(k, rng):
    return 20 * k + 22, 20 * k + 96, True


def batches(k, rng):
    loaded = 20 * (k // 4 * 4 + 3) + 22
    return loaded, loaded + 70, True


def scrapping(k, rng):
    return 20 * k + 22, 20 * k + 38, k % 10 != 3


@pytest.mark.parametrize(
    ("middle", "keys"),
    [
        (tunnel, {"holds": 4, "batch": 1, "scrap": 0, "cycle_time": 18.5}),
        (batches, {"holds": 1, "batch": 4, "scrap": 0, "cycle_time": 75}),
        (scrapping, {"holds": 1, "batch": 1, "scrap": 0.1, "cycle_time": 18}),
    ],
)
def test_a_draft_has_the_rule_that_the_parts_show(run, middle, keys):
    config, _ = run("Serial,Station,Start,End", operations(middle), "--no-replay")
    cut, oven, pack = config.machine
    assert {key: getattr(oven, key) for key in keys} == pytest.approx(keys, rel=0.12)
    assert {(m.holds, m.batch, m.scrap) for m in (cut, pack)} == {(1, 1, 0)}


def test_joining_a_queue_is_not_starting_work(run):
    rows = [
        (T0 + ts, station, f"P{k}", event)
        for k in range(30)
        for ts, station, event in [
            *((20 * k, "Cut", "begin"), (20 * k + 20, "Cut", "end")),
            (20 * k + 21, "Mill", "arrived"),
            *((21 + 25 * k, "Mill", "begin"), (46 + 25 * k, "Mill", "end")),
        ]
    ]
    config, _ = run("time,station,part,event", sorted(rows, key=lambda r: r[0]), "--no-replay")
    assert [(m.cycle_time, m.cycle_cv, m.holds) for m in config.machine] == [(20, 0, 1), (25, 0, 1)]


def states(line):
    return [(ts, name, value) for ts, kind, name, value in line.changes if kind == "state"]


def test_states_alone_under_named_columns_give_unsensed_buffers(run):
    line = Line(seed=7, size=3, parts=150, failing=0.04)
    rows = [(ts, "PLC1", name, state, "idle") for ts, name, state in states(line)]
    named = ("--column", "asset=Ort", "--column", "value=Text", "--no-replay")
    config, _ = run("time,Device,Ort,Text,Status", rows, *named)
    assert sorted(config.machine_index) == sorted(line.machines)
    assert [b.sensed for b in config.buffer] == [False, False]
    assert [signal.value_field for signal in config.signal] == ["Text"]


def test_a_draft_reads_the_new_state_and_not_the_old(run):
    last, rows = {}, []
    for ts, name, state in states(Line(seed=7, size=3, parts=50)):
        rows.append((ts, name, last.get(name, "idle"), state))
        last[name] = state
    config, _ = run("time,machine,previous_state,new_state", rows, "--no-replay")
    assert [signal.value_field for signal in config.signal] == ["new_state"]


def sampled(line, period):
    """A wide table of states and levels."""
    names = [*line.machines, *line.buffers]
    series = {
        name: [(ts, value) for ts, kind, n, value in line.changes if n == name and kind in kinds]
        for name in names
        for kinds in [("state", "level")]
    }
    rows = [
        (ts, *(own[bisect_right(own, ts, key=lambda c: c[0]) - 1][1] for own in series.values()))
        for ts in range(T0, int(line.changes[-1][0]), period)
    ]
    return ",".join(["time", *names]), rows


def guessed(line, factor):
    machines = [
        f'{{ name = "{name}", cycle_time = {cycle * factor:.1f} }}'
        for name, cycle in zip(line.machines, line.cycles, strict=True)
    ]
    buffers = [
        f'{{ name = "{name}", from = "{a}", to = "{b}", capacity = {size} }}'
        for name, a, b, size in zip(
            line.buffers, line.machines, line.machines[1:], line.capacities, strict=False
        )
    ]
    tables = f"machine = [{', '.join(machines)}]\nbuffer = [{', '.join(buffers)}]\n"
    return f'{tables}[line]\nname = "hall"\n'


@pytest.mark.parametrize(("seed", "period", "factor"), [(1, 2, 0.3), (2, 5, 3), (3, 10, 1)])
def test_a_fit_of_a_sampled_table_is_within_five_per_cent(run, seed, period, factor):
    line = Line(seed, size=3, parts=150)
    config, _ = run(*sampled(line, period), "--no-replay", line=guessed(line, factor))
    assert [m.cycle_time for m in config.machine] == pytest.approx(line.cycles, rel=0.05)


def test_a_fit_ends_by_saying_how_well_it_fits(run):
    line = Line(4, size=3, parts=80)
    _, said = run(*sampled(line, 5), line=guessed(line, 2))
    for part in ("Output: ", "Idle time: ", "Promises held: ", "Output and idle time fit."):
        assert part in said
