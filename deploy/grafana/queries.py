"""What the dashboards' queries have in common.

"Now" is the end of the dashboard's time range, so a past range shows the advice of that moment.
A panel of advice takes the last point of each series first, and only then asks whether that point
is present and still valid. The other way round, a withdrawn window's earlier revision would show.
"""

from deploy.grafana.panels import Json, colour, ranges, tiles
from mowd.common.wording import ISOLATE_FIRST

NOW = "${__to}"
HERE = '"line" =~ /^${line:regex}$/ AND $timeFilter'
OVER_TIME = "GROUP BY time($__interval)"


def current(measurement: str, by: str, fields: str, ranks: int = 0, where: str = HERE) -> str:
    """FROM and WHERE for the last point of each series, if it is still valid."""
    if ranks:
        where += f""" AND "rank" =~ /^({"|".join(str(n + 1) for n in range(ranks))})$/"""
    names, tags = (", ".join(f'"{key}"' for key in keys.split()) for keys in (fields, by))
    return f"""FROM (SELECT last("valid_until_ms") AS "valid", {names} FROM "{measurement}"
        WHERE {where} GROUP BY {tags}) WHERE "valid" > {NOW}"""


def until(field: str) -> str:
    return f'("{field}" - {NOW}) / 1000'


def liveness(stale: str) -> Json:
    """The settings of a tile whose value is the time for which the advice still holds."""
    mappings = ranges([(None, 0, stale, "dark-red"), (0, None, "live", "#51708f")])
    return {"mappings": mappings, "noValue": stale, **colour("dark-red")}


def safety(where: str = HERE) -> Json:
    """A warning does not run out with the advice: only a later plan ends it."""
    return tiles(
        "Before any work",
        f"""SELECT "line" AS "Line", "warning" AS "Warning", "jobs" AS "Jobs"
        FROM (SELECT last("running_during_job") AS "jobs", "warning" FROM "mowd_crew"
        WHERE {where} GROUP BY "line") WHERE "jobs" > 0""",
        "mowd is not a safety system. This turns red if a machine runs during its job.",
        {"mappings": ranges([(1, None, "DANGER", "dark-red")]), "noValue": ISOLATE_FIRST}
        | colour("orange"),
        named=True,
    )


def is_live() -> Json:
    return tiles(
        "Advice",
        f'SELECT last("valid_until_ms") - {NOW} AS "Advice" FROM "mowd_line" WHERE {HERE}',
        "Stale means that mowd's last advice has run out. The panels of advice are then empty.",
        liveness("STALE"),
    )
