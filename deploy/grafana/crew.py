"""The dashboard for the wall. Its first screen is large type alone."""

from deploy.grafana.panels import (
    CLOCK,
    MOMENT,
    SHARE,
    STATES,
    WINDOW,
    Json,
    bars,
    colour,
    countdowns,
    dashboard,
    ranges,
    table,
    tiles,
    words,
)
from deploy.grafana.queries import HERE, NOW, current, is_live, safety, until
from mowd.influx.points import ACTION_CODES, JOB_RANKS, WINDOW_RANKS

_PROSE = {"custom.minWidth": 300, "custom.wrapText": True}


def _windows(columns: str, condition: str) -> str:
    fields = "present start_ms end_ms sure_start_ms sure_end_ms sure_s kind cause"
    return f"""SELECT "machine" AS "Machine", {columns}
        {current("mowd_window", "machine rank", fields, WINDOW_RANKS)}
        AND "present" = 1 AND {condition}"""


def crew() -> Json:
    idle_now = countdowns(
        "Idle now, for (isolate first)",
        _windows(
            f'{until("sure_end_ms")} AS "for"',
            f'"sure_s" > 0 AND "sure_start_ms" <= {NOW} AND "sure_end_ms" > {NOW}',
        ),
        "Machines that stand idle, and the time for which they very likely will.",
        show="for",
        shade=WINDOW,
        empty="No machine",
        descending=True,
    )
    coming = _windows(
        f'{until("sure_start_ms")} AS "in", "sure_s" AS "for"',
        f'"sure_s" > 0 AND "sure_start_ms" > {NOW}',
    )
    opens_in = countdowns(
        "Idle next, in (isolate first)",
        coming,
        "The time until a machine is very likely idle.",
        show="in",
        shade="dark-purple",
        empty="No machine",
    )
    then_for = countdowns(
        "Idle next, for (isolate first)",
        coming,
        "For how long each of those machines is very likely idle.",
        show="for",
        sort="in",
        shade="dark-purple",
        empty="No machine",
    )
    to_do = countdowns(
        "Do next, in (isolate first)",
        f"""SELECT "machine" AS "Machine", "title" AS "Job", {until("start_ms")} AS "in"
        {current("mowd_plan", "rank", "present machine title status start_ms", JOB_RANKS)}
        AND "present" = 1 AND ("status" = 'planned' OR "status" = 'accepted')""",
        "The jobs that have a place in the plan, and are not yet started.",
        show="in",
        shade="blue",
        empty="No job has a window",
    )
    windows = table(
        "Windows (isolate first)",
        _windows(
            """ "start_ms" AS "Likely from", "end_ms" AS "Likely to", "sure_s" AS "Very likely for",
            "kind" AS "Why", "cause" AS "Because of" """,
            f'"end_ms" > {NOW}',
        ),
        f"Each machine's next {WINDOW_RANKS} windows. A window can end early.",
        {"Likely from": MOMENT, "Likely to": MOMENT, "Very likely for": CLOCK},
        empty="No windows",
        sort="Likely from",
    )
    can_stop = bars(
        "Can be stopped now for (isolate first)",
        f"""SELECT "machine" AS "Machine", {until("end_ms")} AS "For"
        {current("mowd_active", "machine", "end_ms")} AND "end_ms" > {NOW}""",
        "How long the buffers would cover a stop of this one machine. Stop one at a time.",
        CLOCK | colour(WINDOW) | {"noValue": "No machine"},
        sort="For",
    )
    job = "present machine title status start_ms duration_s crew lockout reason"
    plan = table(
        "Plan (isolate first)",
        f"""SELECT "machine" AS "Machine", "title" AS "Job", "status" AS "Status",
        "start_ms" AS "Start", "duration_s" AS "Takes", "crew" AS "Crew", "lockout" AS "Lock-out",
        "reason" AS "Why" {current("mowd_plan", "rank", job, JOB_RANKS)} AND "present" = 1""",
        f"The first {JOB_RANKS} jobs, each placed in a window or waiting for one.",
        {"Start": MOMENT, "Takes": CLOCK, "Lock-out": _PROSE, "Why": _PROSE},
        empty="No jobs",
        sort="Start",
    )
    states = tiles(
        "Machines",
        f"""SELECT "machine" AS "Machine", "code" AS "State"
        FROM (SELECT last("code") AS "code", last("valid_until_ms") AS "valid"
        FROM "mowd_state" WHERE {HERE} GROUP BY "machine") WHERE "valid" > {NOW}""",
        "What each machine is doing.",
        STATES | {"noValue": "Not known"},
        named=True,
    )
    fill = table(
        "Buffer fill",
        f"""SELECT "buffer" AS "Buffer", "fill" AS "Fill", "inferred" AS "Level is"
        FROM (SELECT last("fill") AS "fill", last("known") AS "known",
        last("inferred") AS "inferred", last("valid_until_ms") AS "valid"
        FROM "mowd_level" WHERE {HERE} GROUP BY "buffer") WHERE "valid" > {NOW} AND "known" = 1""",
        "Level over capacity. A buffer whose level is not known is left out.",
        {
            "Fill": SHARE | colour("blue") | {"custom.cellOptions": {"type": "gauge"}},
            "Level is": words({0: ("read", "text"), 1: ("inferred", "orange")}),
        },
        empty="Not known",
    )
    stops = table(
        "Stopped",
        f"""SELECT "machine" AS "Machine", "reason" AS "Reason", "expected_end_ms" AS "Back at",
        "expected_loss" AS "Parts at stake"
        {current("mowd_failure", "machine", "open reason expected_end_ms expected_loss")}
        AND "open" = 1""",
        "Open stops, and the parts that each is still expected to cost.",
        {"Back at": MOMENT, "Parts at stake": {"decimals": 1}},
        empty="No machine is stopped",
        sort="Parts at stake",
        descending=True,
    )
    order = table(
        "Order of repairs",
        f"""SELECT "repair_order" AS "First to last"
        {current("mowd_crew", "line", "repair_order repairs_waiting")} AND "repairs_waiting" > 0""",
        "The order that loses the fewest parts, while failures outnumber people.",
        {"First to last": {"custom.wrapText": True}},
        empty="No repair waits",
    )
    tenths = [(n / 10, None, f"{n} chance{'s' * (n > 1)} in 10", "text") for n in range(9, 0, -1)]
    odds = table(
        "A 10-minute stop now fits the idle time with (isolate first)",
        f"""SELECT "machine" AS "Machine", "chance_10m" AS "Chance"
        {current("mowd_window", "machine", "chance_10m", 1)} AND "chance_10m" >= 0.1""",
        "For the machines that are idle now. The 10 minutes include the time to isolate.",
        {"Chance": {"mappings": ranges(tenths)}},
        empty="No machine",
        sort="Chance",
        descending=True,
    )
    prices = table(
        "A 10-minute stop now costs on average (isolate first)",
        f"""SELECT "machine" AS "Machine", "loss_10m" AS "Cost"
        {current("mowd_active", "machine", "loss_10m")} AND "loss_10m" >= 0""",
        "If no other machine is stopped. The 10 minutes include the time to isolate.",
        {"Cost": {"unit": "suffix: parts", "decimals": 1}},
        empty="Not known",
        sort="Cost",
    )
    shades = {"run": "#51708f", "hold": "yellow", "maintain": "purple"}
    actions = words({code: (action, shades[action]) for action, code in ACTION_CODES.items()})
    wear = table(
        "Wear",
        f"""SELECT "machine" AS "Machine", "code" AS "Action", "health" AS "State",
        "reason" AS "Why" {current("mowd_action", "machine", "code health reason")}""",
        "What to do about each machine that wears. State 1 is new.",
        {
            "Action": actions | {"custom.cellOptions": {"type": "color-background"}},
            "Why": _PROSE,
        },
        empty="No advice on wear",
        sort="Action",
        descending=True,
    )
    rows = [
        (3, [(24, safety())]),
        (4, [(4, is_live()), (20, states)]),
        (12, [(10, idle_now), (7, opens_in), (7, then_for)]),
        (8, [(24, to_do)]),
        (10, [(16, windows), (8, can_stop)]),
        (10, [(16, plan), (8, fill)]),
        (8, [(12, odds), (12, prices)]),
        (7, [(10, stops), (4, order), (10, wear)]),
    ]
    about = "Which machine stands idle, from when, for how long, and what to do there."
    return dashboard("mowd-crew", "Crew", about, "1h", "5s", rows)
