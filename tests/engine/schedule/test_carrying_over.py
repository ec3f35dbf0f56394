"""People's jobs through changes of the line file."""

import json

from mowd.config import parse_config
from mowd.engine import Engine
from mowd.events import JobEvent

T0 = 1_766_286_000.0
ROW = {"id": "WO-2", "machine": "M1", "duration": 900}


def engine(before=None, second="M2", jobs=()):
    machines = [{"name": name, "cycle_time": 60} for name in ("M1", second)]
    buffers = [{"name": "B1", "from": "M1", "to": second, "capacity": 3}]
    tables = {"line": {"name": "l"}, "machine": machines, "buffer": buffers, "job": list(jobs)}
    return Engine(parse_config(tables), before and json.loads(json.dumps(before.snapshot())))


def ask(engine, action, **more):
    said = engine.apply([JobEvent(T0, action, "WO-2", **more)]).publications
    assert next(p.payload for p in said if p.kind == "response")["ok"]


def plan(engine):
    jobs = next(p.payload["jobs"] for p in engine.tick(T0).publications if p.kind == "plan")
    return [(job["machine"], job["duration_s"], job["status"]) for job in jobs]


def test_a_job_whose_machine_is_renamed_is_named_and_comes_back():
    first = engine()
    ask(first, "add", machine="M2", duration=600)
    ask(first, "start")
    renamed = engine(engine(first, "Oven"), "Oven")
    assert plan(renamed) == []
    assert '"WO-2" is set aside, as its machine M2' in renamed.problems()[0]
    back = engine(renamed)
    assert (plan(back), back.problems()) == ([("M2", 600, "started")], [])
    ask(renamed, "remove")
    assert (renamed.problems(), plan(engine(renamed))) == ([], [])


def test_a_requested_job_keeps_its_id_against_a_listed_one():
    first = engine()
    ask(first, "add", machine="M2", duration=600)
    listed = engine(first, jobs=[ROW])
    assert '"WO-2" is left out' in listed.problems()[0]
    assert plan(listed) == plan(engine(listed)) == [("M2", 600, "waiting")]
    ask(listed, "finish")
    assert plan(listed) == plan(engine(listed, jobs=[ROW])) == [("M1", 900, "waiting")]


def test_a_started_job_that_the_file_moves_is_not_lost():
    first = engine(jobs=[ROW])
    ask(first, "start")
    moved = engine(first, jobs=[ROW | {"machine": "M2"}])
    assert "now listed for M2" in moved.problems()[0]
    assert plan(engine(moved, jobs=[ROW])) == [("M1", 900, "started")]
