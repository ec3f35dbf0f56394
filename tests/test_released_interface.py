"""The interface of the released commit 836bd98 still works. Additions are allowed.

released_interface.json lists that interface. Never edit it to make a test pass. It was written by
running this file as a script, in a checkout of that commit and with that commit's packages.
"""

import dataclasses
import importlib
import inspect
import json
import os
import re
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import pytest
import tomlkit
import typer
from pydantic import BaseModel

from mowd.cli import COMMANDS, app
from mowd.cli.schema import NAMES, schema
from mowd.config import parse_config
from mowd.events import Message
from mowd.pipeline import Pipeline
from mowd.studies import STUDIES
from mowd_models.forecast import LineState, Outlook, Sampler

DATA = Path(__file__).with_name("released_interface.json")


@pytest.fixture(scope="module")
def released():
    return json.loads(DATA.read_text())


# Describing the interface of whichever version is imported.


def parameters(function):
    """As a signature is written: "a", "b=" with a default, "*" before keywords, and so on."""
    signature = inspect.signature(function)
    plain = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else 0)
        for p in signature.parameters.values()
    ]
    return str(inspect.Signature(plain)).replace("=0", "=")[1:-1]


def describe(name):
    """The parameters and the fields of "module:name" or "module:class.member"."""
    module, _, path = name.partition(":")
    owner, _, member = path.partition(".")
    thing = getattr(importlib.import_module(module), owner)
    if path == "Pipeline.engine":  # Only an instance has these two.
        thing = Pipeline(parse_config(LINE))
    if path == "Outlook.rate":
        thing = Outlook(Sampler(parse_config(LINE).model), LineState(levels=[2]), 600)
    if member:
        thing = getattr(thing, member)
    if hasattr(thing, "__required_keys__"):
        return {"fields": list(thing.__annotations__)}
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return {"fields": list(thing.model_fields)}
    found = {}
    if dataclasses.is_dataclass(thing):
        found["fields"] = [f.name for f in dataclasses.fields(thing) if f.name[0] != "_"]
    if inspect.isfunction(inspect.unwrap(thing)) or (
        inspect.isclass(thing) and not issubclass(thing, Exception)
    ):
        found["parameters"] = parameters(thing)
    return found


def commands():
    """For each command: its arguments in order, and its flags with whether they take a value."""
    group = typer.main.get_command(app)
    found = {}
    for name, command in [("", group), *((n, group.get_command(None, n)) for n in COMMANDS)]:
        options = [p for p in command.params if p.param_type_name == "option"]
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        found[f"mowd {name}".strip()] = {
            "arguments": [p.name for p in arguments],
            "flags": [
                flag + ("" if p.is_flag else " VALUE")
                for p in options
                for flag in (*p.opts, *p.secondary_opts)
            ],
            "required": [
                p.name if p in arguments else p.opts[0] for p in command.params if p.required
            ],
        }
    return found


def keys(root):
    """The path of each key in a JSON Schema, with whether it is required."""

    def walk(node, path):
        if "$ref" in node:
            node = root["$defs"][node["$ref"].rpartition("/")[2]]
        for key, child in node.get("properties", {}).items():
            yield path + key, key in node.get("required", ())
            yield from walk(child, f"{path}{key}.")
        inner = node.get("items"), node.get("additionalProperties")
        for child in (*node.get("anyOf", ()), *node.get("prefixItems", ()), *inner):
            if isinstance(child, dict):
                yield from walk(child, path)

    return dict(walk(root, ""))


def payload_fields():
    return {name: keys(schema(name)) for name in NAMES if name != "line-file"}


def file_keys():
    found = {"line-file": keys(schema("line-file"))}
    for study in STUDIES:
        module = importlib.import_module(f"mowd.studies.{study.replace('-', '_')}")
        model = getattr(module, "SCHEMA", None) or module.File  # `File` in the release
        found[study] = keys(model.model_json_schema())
    return found


def documented_names(page):
    """Each name in the tables of docs/api.md, as `describe` takes it."""
    for module, cell in re.findall(r"^\| `(mowd[\w.]*)` \| (.*?) \|", page, re.MULTILINE):
        cell = re.sub(r"\[.*?\]\(.*?\)", "", cell)
        if "__all__" in cell:
            for part in re.findall(r"`([a-z]\w+)`", cell):
                names = importlib.import_module(f"{module}.{part}").__all__
                yield from (f"{module}.{part}:{name}" for name in names)
            continue
        owner = ""
        for name, after in re.findall(r"`(\w+)`(:| \((?=`)|[;)])?", cell):
            yield f"{module}:{owner}{name}"
            if after:
                owner = "" if after in ";)" else f"{name}."
        if "TypedDict" in cell:
            members = vars(importlib.import_module(module)).items()
            yield from (f"{module}:{n}" for n, v in members if hasattr(v, "__required_keys__"))


def write_data():
    docs = "".join(Path(f"docs/{page}.md").read_text() for page in ("signals", "payloads", "plan"))
    topics = sorted(set(re.findall(r"`((?:plant|mowd)/LINE/[\w/]+)`", docs)))
    source = "".join(path.read_text() for path in Path("daemon").rglob("*.py"))
    routes = re.findall(r'router\.add_(get|post)\("(.*?)"', source)
    data = {
        "python": {n: describe(n) for n in documented_names(Path("docs/api.md").read_text())},
        "commands": commands(),
        "routes": sorted(f"{method.upper()} {path}" for method, path in routes),
        "input_topics": [t for t in topics if t.startswith("plant/")],
        "request_topics": [t for t in topics if "/request/" in t],
        "output_topics": [t for t in topics if t.startswith("mowd/") and "/request/" not in t],
        "payload_fields": payload_fields(),
        "file_keys": file_keys(),
    }
    DATA.write_text(json.dumps(data, indent=1) + "\n")


# Comparing it with the release.


def broken_calls(old, new):
    """Why a call that fits the `old` parameters could fail with the `new` ones."""
    before, after = (
        inspect.signature(eval(f"lambda {text.replace('=', '=0')}: 0")).parameters
        for text in (old, new)
    )
    for position, (name, was) in enumerate(before.items()):
        now = after.get(name)
        if now is None:
            yield f"{name} is gone"
        elif was.kind <= was.VAR_POSITIONAL and list(after).index(name) != position:
            yield f"{name} has moved"
        elif now.kind != was.kind and (
            now.kind != now.POSITIONAL_OR_KEYWORD
            or was.kind in (was.VAR_POSITIONAL, was.VAR_KEYWORD)
        ):
            yield f"{name} is passed in another way"
    for name, now in after.items():
        required = now.default is now.empty and now.kind not in (
            now.VAR_POSITIONAL,
            now.VAR_KEYWORD,
        )
        if required and (name not in before or before[name].default is not now.empty):
            yield f"{name} is newly required"


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ("a, b=, *, c=", None),
        ("a=, b=, d=, c=, *, e=", None),
        ("a, *, c=", "b is gone"),
        ("a, d=, b=, *, c=", "b has moved"),
        ("a, *, b=, c=", "b is passed in another way"),
        ("a, b, *, c=", "b is newly required"),
        ("a, b=, *, c=, d", "d is newly required"),
    ],
)
def test_the_comparison_refuses_breaks_and_allows_additions(new, fault):
    assert list(broken_calls("a, b=, *, c=", new)) == ([fault] if fault else [])


def test_python_names_take_the_same_calls_and_keep_their_fields(released):
    faults = []
    for name, was in released["python"].items():
        try:
            now = describe(name)
        except (ImportError, AttributeError):
            faults.append(f"{name} is gone")
            continue
        lost = set(was.get("fields", ())) - set(now.get("fields", ()))
        faults += [f"{name}: the field {field} is gone" for field in lost]
        if ("parameters" in was) != ("parameters" in now):
            faults.append(f"{name} has changed between a callable and a value")
        elif "parameters" in was:
            faults += [f"{name}: {f}" for f in broken_calls(was["parameters"], now["parameters"])]
    assert faults == []


def test_commands_keep_their_arguments_and_flags(released):
    current = commands()
    for name, was in released["commands"].items():
        now = current[name]
        assert set(was["flags"]) <= set(now["flags"]), name
        assert now["arguments"][: len(was["arguments"])] == was["arguments"], name
        assert set(now["required"]) <= set(was["required"]), name


def test_payloads_keep_their_fields(released):
    current = payload_fields()
    for name, was in released["payload_fields"].items():
        now = current[name]
        assert was.keys() - now.keys() == set(), name
        assert [key for key, always in was.items() if always and not now[key]] == [], name


def test_files_keep_their_keys_and_require_no_more(released):
    current = file_keys()
    for name, was in released["file_keys"].items():
        now = current[name]
        assert was.keys() - now.keys() == set(), name
        in_old_tables = [key for key in now if key.rpartition(".")[0] in ("", *was)]
        assert [key for key in in_old_tables if now[key] and not was.get(key)] == [], name


WEAR = {"failure": [0.01, 0.1], "rate": 0.001, "maintenance_cycles": [5, 10]}
LINE = {
    "line": {"name": "cell", "tick": 1},
    "machine": [
        {"name": "Saw", "cycle_time": 10, "degradation": WEAR},
        {"name": "Drill", "cycle_time": 10},
    ],
    "buffer": [{"name": "Rack", "from": "Saw", "to": "Drill", "capacity": 5}],
}
SENT = {
    "state": ({"state": "failed", "expected_duration": 3600}, "StateEvent"),
    "level": (2, "LevelEvent"),
    "health": (1, "HealthEvent"),
    "quality": (10.02, "QualityEvent"),
    "job": ({"action": "add", "job": "oil", "machine": "Saw", "duration": 60}, "JobEvent"),
    "estimate": ({"machine": "Saw", "expected_duration": 3000}, "EstimateEvent"),
}
"""By the last level of a topic: a payload, and the event that it gives."""


def filled(topic):
    return topic.replace("LINE", "cell").replace("NAME", "Rack" if "buffer" in topic else "Saw")


def test_input_and_request_topics_give_their_events(released):
    for topic in (*released["input_topics"], *released["request_topics"]):
        payload, event = SENT[topic.rpartition("/")[2]]
        message = Message(1000.0, filled(topic), json.dumps(payload).encode())
        *_, step = Pipeline(parse_config(LINE)).feed(message)
        assert event in [type(e).__name__ for e in step.events], topic


def http_status(url, method):
    headers = {"Authorization": "Bearer test-token"}
    request = urllib.request.Request(url, b"{}" if method == "POST" else None, headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return answer.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def test_the_daemon_publishes_every_topic_and_serves_every_route(released, mosquitto, tmp_path):
    from tests.servers import free_port, until

    address = f"127.0.0.1:{free_port()}"
    tables = LINE | {"mqtt": {"url": mosquitto.url}, "http": {"listen": address}}
    (line := tmp_path / "line.toml").write_text(tomlkit.dumps(tables))
    command = [sys.executable, "-m", "mowd", "run", line, "--state-dir", tmp_path / "state"]
    with (
        mosquitto.client("mowd/cell/#") as client,
        subprocess.Popen(command, env=os.environ | {"MOWD_HTTP_TOKEN": "test-token"}) as daemon,
    ):
        try:

            def unheard(topics):
                assert daemon.poll() is None
                return {filled(topic) for topic in topics} - {m.topic for m in client.messages[:]}

            until(lambda: not unheard(["mowd/LINE/line"]), 300, "the first tick")
            client.publish("plant/cell/machine/Drill/state", "running")
            client.publish("plant/cell/machine/Saw/state", "running")
            for topic in (*released["input_topics"], *released["request_topics"]):
                client.publish(filled(topic), json.dumps(SENT[topic.rpartition("/")[2]][0]))
            until(lambda: not unheard(released["output_topics"]), what="every output topic")

            assert http_status(f"http://{address}/api/nothing", "POST") == 404
            for route in released["routes"]:
                method, path = route.replace("{name}", "index.html").split()
                for about in ("job", "estimate"):
                    url = f"http://{address}{path.replace('{about:job|estimate}', about)}"
                    assert http_status(url, method) in (200, 202, 400, 422), route
        finally:
            daemon.terminate()


if __name__ == "__main__":
    write_data()
