"""Asks InfluxDB what Grafana would ask it, from the files that are shipped."""

import json
import re

import yaml

from mowd.common.times import iso
from tests.conftest import ROOT

FOLDER = ROOT / "deploy" / "grafana"
DASHBOARDS = {p.stem: json.loads(p.read_text()) for p in sorted(FOLDER.glob("dashboards/*.json"))}
PANELS = {
    f"{name}/{panel['title'].removesuffix(' (isolate first)')}": panel
    for name, dashboard in DASHBOARDS.items()
    for panel in dashboard["panels"]
}


def provisioned(kind):
    return yaml.safe_load((FOLDER / "provisioning" / kind / "mowd.yaml").read_text())


RULES = {rule["title"]: rule for rule in provisioned("alerting")["groups"][0]["rules"]}


def _expand(query, start, end, line=""):
    first, last = round(start * 1000), round(end * 1000)
    for variable, value in {
        "$timeFilter": f"time >= {first}ms and time <= {last}ms",
        "$__interval": "30s",
        "${__from}": str(first),
        "${__to}": str(last),
        "${line:regex}": re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", line),
    }.items():
        query = query.replace(variable, value)
    return query


def _at(query, now):
    """The query with the server's clock set to `now`. An offset must be a duration."""
    query = query.replace("time(1d, now())", f"time(1d, {round(now * 1000) % 86_400_000}ms)")
    return query.replace("now()", f"'{iso(now)}'")


def panel_rows(influxdb, name, line, now, target=0):
    return influxdb.query(_expand(PANELS[name]["targets"][target]["query"], now - 3600, now, line))


def lines_offered(influxdb, dashboard, now):
    [variable] = DASHBOARDS[dashboard]["templating"]["list"]
    return [row["value"] for row in influxdb.query(_expand(variable["query"], now - 3600, now))]


def alert_values(influxdb, rule, now, *, real_clock=False):
    """Each query of a rule, reduced as the rule says: {refId: {labels: value}}."""
    steps = {step["refId"]: step for step in RULES[rule]["data"]}
    values = {}
    for name, step in steps.items():
        if step["model"].get("type") == "reduce":
            assert step["model"]["reducer"] == "last"
            source = steps[step["model"]["expression"]]
            query = _expand(
                source["model"]["query"], now - source["relativeTimeRange"]["from"], now
            )
            rows = influxdb.query(query if real_clock else _at(query, now))
            values[name] = {
                tuple(row[tag] for tag in ("line", "machine") if tag in row): [*row.values()][-1]
                for row in rows
            }
    return values


def firing(influxdb, rule, now, **options):
    """The labels for which a rule's condition holds. Grafana joins values on shared labels."""
    values = alert_values(influxdb, rule, now, **options)
    [condition] = (s for s in RULES[rule]["data"] if s["refId"] == RULES[rule]["condition"])
    formula = condition["model"]["expression"].replace("$", "").replace("&&", "and")
    fires = set()
    for labels in next(iter(values.values())):
        joined = {name: found.get(labels, found.get(labels[:1])) for name, found in values.items()}
        if None not in joined.values() and eval(formula, {}, joined):
            fires.add(labels)
    return fires
