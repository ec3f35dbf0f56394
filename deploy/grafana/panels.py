"""The Grafana JSON of the few kinds of panel that the dashboards use. All are core panels."""

from collections.abc import Sequence
from typing import Any

from mowd.influx.points import STATE_CODES

Json = dict[str, Any]

SOURCE = {"type": "influxdb", "uid": "mowd"}
CLOCK: Json = {"unit": "dthms", "decimals": 0}
SHARE: Json = {"unit": "percentunit", "min": 0, "max": 1, "decimals": 0}
MOMENT: Json = {"unit": "dateTimeAsLocalNoDateIfToday"}
MOST_COUNTDOWNS = 6

WINDOW = "purple"
"""No machine, window or job is green, which on a shop floor says that it may be touched."""

_STATE_COLOURS = {
    "unknown": "#6e6e6e", "running": "#51708f", "starved": "yellow", "blocked": "orange",
    "idle": "light-yellow", "failed": "dark-red", "maintenance": "blue", "off": "#3d3d3d",
    "changeover": "super-light-blue",
}  # fmt: skip
_LEGEND = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}
_TOOLTIP = {"mode": "multi", "sort": "none"}


def _without(*columns: str | None) -> Json:
    hidden = dict.fromkeys(filter(None, ("Time", *columns)), True)
    return {"id": "organize", "options": {"excludeByName": hidden}}


def _sorted(column: str, descending: bool) -> Json:
    return {"id": "sortBy", "options": {"sort": [{"field": column, "desc": descending}]}}


def colour(name: str) -> Json:
    return {"color": {"mode": "fixed", "fixedColor": name}}


def words(meanings: dict[int, tuple[str, str]]) -> Json:
    """Show values as words in colours: {value: (word, colour)}."""
    options = {
        str(value): {"text": text, "color": shade, "index": index}
        for index, (value, (text, shade)) in enumerate(meanings.items())
    }
    return {"mappings": [{"type": "value", "options": options}], **colour("#6e6e6e")}


def ranges(meanings: Sequence[tuple[float | None, float | None, str, str]]) -> list[Json]:
    """Mappings of (from, to, word, colour). Both ends count, and the first that fits is taken."""
    return [
        {"type": "range", "options": {"from": a, "to": b, "result": {"text": text, "color": shade}}}
        for a, b, text, shade in meanings
    ]


STATES = words({code: (state, _STATE_COLOURS[state]) for state, code in STATE_CODES.items()})


def _panel(
    kind: str,
    title: str,
    query: str,
    about: str,
    options: Json,
    field: Json,
    *,
    alias: str | None = None,
    columns: Json | None = None,
    steps: Sequence[Json] = (),
) -> Json:
    target = {
        "refId": "A",
        "datasource": SOURCE,
        "rawQuery": True,
        "query": " ".join(query.split()),
    }
    target |= (
        {"resultFormat": "time_series", "alias": alias} if alias else {"resultFormat": "table"}
    )
    overrides: list[Json] = [
        {
            "matcher": {"id": "byName", "options": name},
            "properties": [{"id": key, "value": value} for key, value in settings.items()],
        }
        for name, settings in (columns or {}).items()
    ]
    if not alias:
        # Else a machine named "10" would be shown as ten seconds, and one named "1" as "running".
        as_typed = [{"id": "unit", "value": "string"}, {"id": "mappings", "value": []}]
        overrides.append({"matcher": {"id": "byType", "options": "string"}, "properties": as_typed})
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": SOURCE,
        "targets": [target],
        "transformations": list(steps),
        "options": options,
        "fieldConfig": {"defaults": field, "overrides": overrides},
    }


def table(
    title: str,
    query: str,
    about: str,
    columns: Json,
    *,
    empty: str,
    sort: str | None = None,
    descending: bool = False,
) -> Json:
    """Rows. `columns` holds the field settings of those that need any."""
    options: Json = {"frameIndex": 0, "showHeader": True, "cellHeight": "lg"}
    options["sortBy"] = [{"displayName": sort, "desc": descending}] if sort else []
    field = {"noValue": empty, "custom": {"align": "left", "minWidth": 80}}
    panel = _panel(
        "table", title, query, about, options, field, columns=columns, steps=[_without()]
    )
    # The default's text is for a table without rows. An empty cell gets a dash.
    dash = {"id": "noValue", "value": "–"}
    every_cell = {"matcher": {"id": "byRegexp", "options": ".*"}, "properties": [dash]}
    panel["fieldConfig"]["overrides"].insert(0, every_cell)
    return panel


def tiles(
    title: str,
    query: str,
    about: str,
    field: Json,
    *,
    named: bool = False,
    text: bool = False,
    columns: Json | None = None,
) -> Json:
    """Big figures: a tile for each column, or for each row, named by the row's text."""
    options = {
        "reduceOptions": {"calcs": [], "values": True, "limit": 2000, "fields": "/.*/" * text},
        "orientation": "auto",
        "textMode": "value_and_name" if named else "value",
        "colorMode": "background_solid" if "mappings" in field else "value",
        "graphMode": "none",
        "justifyMode": "center",
        "wideLayout": True,
        "showPercentChange": False,
        "percentChangeColorMode": "standard",
    }
    field = colour("text") | field
    return _panel("stat", title, query, about, options, field, columns=columns, steps=[_without()])


def countdowns(
    title: str,
    query: str,
    about: str,
    *,
    show: str,
    shade: str,
    empty: str,
    sort: str | None = None,
    descending: bool = False,
) -> Json:
    """The first few rows in the largest type, each with the seconds of its column `show`."""
    steps = [{"value": None, "color": "#3d3d3d"}, {"value": 0, "color": shade}]
    field = CLOCK | {
        "color": {"mode": "thresholds"},
        "thresholds": {"mode": "absolute", "steps": steps},
        "mappings": ranges([(None, 0, "now", shade)]),
        "noValue": empty,
    }
    panel = tiles(title, query, about, field, named=True)
    panel["options"]["orientation"] = "horizontal"
    panel["options"]["reduceOptions"] |= {"fields": f"/^{show}$/", "limit": MOST_COUNTDOWNS}
    panel["transformations"].append(_sorted(sort or show, descending))
    return panel


def bars(
    title: str,
    query: str,
    about: str,
    field: Json,
    *,
    sort: str | None = None,
    hide: str | None = None,
) -> Json:
    """A bar for each row, named by the row's text, the longest first by the column `sort`."""
    options = {
        "reduceOptions": {"calcs": [], "values": True, "limit": 2000},
        "orientation": "horizontal",
        "displayMode": "basic",
        "valueMode": "text",
        "namePlacement": "left",
        "showUnfilled": True,
        "sizing": "auto",
        "minVizWidth": 8,
        "minVizHeight": 16,
        "maxVizHeight": 60,
        "legend": _LEGEND | {"showLegend": False},
    }
    steps = [_without(hide), _sorted(sort, True)] if sort else [_without(hide)]
    field = colour("blue") | {"min": 0} | field
    return _panel("bargauge", title, query, about, options, field, steps=steps)


def chart(title: str, query: str, about: str, field: Json, *, alias: str = "$col") -> Json:
    custom = {"lineInterpolation": "stepAfter", "lineWidth": 2, "showPoints": "never"}
    field = {"color": {"mode": "palette-classic"}, "min": 0, "custom": custom} | field
    options = {"legend": _LEGEND, "tooltip": _TOOLTIP}
    panel = _panel("timeseries", title, query, about, options, field, alias=alias)
    return panel | {"interval": "30s"}


def with_marks(panel: Json, query: str, alias: str) -> Json:
    """A chart with further series, drawn as dots."""
    target = panel["targets"][0] | {"refId": "B", "query": " ".join(query.split()), "alias": alias}
    dots = {"custom.drawStyle": "points", "custom.pointSize": 6}
    panel["fieldConfig"]["overrides"].append(
        {
            "matcher": {"id": "byFrameRefID", "options": "B"},
            "properties": [{"id": key, "value": value} for key, value in dots.items()],
        }
    )
    return panel | {"targets": [*panel["targets"], target]}


def timeline(title: str, query: str, about: str, field: Json, *, alias: str = "$col") -> Json:
    options: Json = {"legend": _LEGEND, "tooltip": _TOOLTIP | {"mode": "single"}}
    options |= {"mergeValues": True, "showValue": "auto", "rowHeight": 0.85}
    field = field | {"custom": {"fillOpacity": 85, "lineWidth": 0}}
    panel = _panel("state-timeline", title, query, about, options, field, alias=alias)
    return panel | {"interval": "30s"}


def dashboard(
    uid: str,
    title: str,
    about: str,
    span: str,
    refresh: str,
    rows: list[tuple[int, list[tuple[int, Json]]]],
    *,
    of_one_line: bool = True,
) -> Json:
    """`rows` is a list of (height, [(width, panel), ...]), with widths that add up to 24."""
    panels: list[Json] = []
    y = 0
    for height, row in rows:
        x = 0
        for width, panel in row:
            place = {"x": x, "y": y, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": place, **panel})
            x += width
        y += height
    line = {
        "type": "query",
        "name": "line",
        "label": "Line",
        "datasource": SOURCE,
        "query": 'SHOW TAG VALUES FROM "mowd_line" WITH KEY = "line" '
        "WHERE time >= ${__from}ms AND time <= ${__to}ms",
        "refresh": 2,  # Whenever the time range changes.
        "sort": 1,
    }
    siblings = {
        "type": "dashboards",
        "title": "mowd",
        "tags": ["mowd"],
        "includeVars": True,
        "keepTime": False,
        "asDropdown": False,
        "targetBlank": False,
        "icon": "dashboard",
        "tooltip": "",
    }
    return {
        "uid": uid,
        "title": title,
        "description": about,
        "tags": ["mowd"],
        "schemaVersion": 39,
        "timezone": "browser",
        "time": {"from": f"now-{span}", "to": "now"},
        "refresh": refresh,
        "graphTooltip": 1,
        "links": [siblings],
        "templating": {"list": [line] if of_one_line else []},
        "panels": panels,
    }
