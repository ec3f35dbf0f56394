"""The dashboard for the wall. Its first screen is large type alone."""

from deploy.grafana.panels import (
    CLOCK,
    MOMENT,
    SHARE,
    STATES,
    Json,
    bars,
    colour,
    countdowns,
    dashboard,
    table,
    tiles,
    words,
)
from deploy.grafana.queries import HERE, NOW, current, is_live, until
from mowd.influx.points import ACTION_CODES, JOB_RANKS, WINDOW_RANKS


def _windows(columns: str, condition: str) -> str:
    fields = "present start_ms end_ms sure_start_ms sure_end_ms sure_s kind cause"
    return f"""SELECT "machine" AS "Machine", {columns}
        {current("mowd_window", "machine rank", fields, WINDOW_RANKS)}
        AND "present" = 1 AND {condition}"""


def crew() -> Json:
    free_now = countdowns(
        "Free now, for",
        _windows(
            f'{until("sure_end_ms")} AS "for"',
            f'"sure_s" > 0 AND "sure_start_ms" <= {NOW} AND "sure_end_ms" > {NOW}',
        ),
        "Machines that stand idle, and the time for which they are sure to.",
        show="for",
        shade="green",
        empty="No machine",
        descending=True,
    )
    coming = _windows(
        f'{until("sure_start_ms")} AS "in", "sure_s" AS "for"',
        f'"sure_s" > 0 AND "sure_start_ms" > {NOW}',
    )
    opens_in = countdowns(
        "Free next, in",
        coming,
        "The time until the sure part of a window opens.",
        show="in",
        shade="blue",
        empty="No machine",
    )
    then_for = countdowns(
        "Free next, for",
        coming,
        "How long the sure part of each of those windows is.",
        show="for",
        sort="in",
        shade="blue",
        empty="No machine",
    )
    to_do = countdowns(
        "Do next, in",
        f"""SELECT "machine" AS "Machine", "title" AS "Job", {until("start_ms")} AS "in"
        {current("mowd_plan", "rank", "present machine title status start_ms", JOB_RANKS)}
        AND "present" = 1 AND ("status" = 'planned' OR "status" = 'accepted')""",
        "The jobs that have a place in the plan, and are not yet started.",
        show="in",
        shade="purple",
        empty="No job has a window",
    )
    windows = table(
        "Windows",
        _windows(
            """ "start_ms" AS "Likely from", "end_ms" AS "Likely to", "sure_s" AS "Sure part",
            "kind" AS "Why", "cause" AS "Because of" """,
            f'"end_ms" > {NOW}',
        ),
        f"Each machine's next {WINDOW_RANKS} windows. Only the sure part is a promise.",
        {"Likely from": MOMENT, "Likely to": MOMENT, "Sure part": CLOCK},
        empty="No windows",
        sort="Likely from",
    )
    can_stop = bars(
        "Can be stopped now for",
        f"""SELECT "machine" AS "Machine", {until("end_ms")} AS "For"
        {current("mowd_active", "machine", "end_ms")} AND "end_ms" > {NOW}""",
        "How long the buffers would cover a stop of this one machine. Stop one at a time.",
        CLOCK | colour("green") | {"noValue": "No machine"},
        sort="For",
    )
    job = "present machine title status start_ms duration_s crew reason"
    plan = table(
        "Plan",
        f"""SELECT "machine" AS "Machine", "title" AS "Job", "status" AS "Status",
        "start_ms" AS "Start", "duration_s" AS "Takes", "crew" AS "Crew", "reason" AS "Why"
        {current("mowd_plan", "rank", job, JOB_RANKS)} AND "present" = 1""",
        f"The first {JOB_RANKS} jobs, each placed in a window or waiting for one.",
        {"Start": MOMENT, "Takes": CLOCK, "Why": {"custom.minWidth": 400}},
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
    fill = bars(
        "Buffer fill",
        f"""SELECT "buffer" AS "Buffer", "fill" AS "Fill"
        FROM (SELECT last("fill") AS "fill", last("known") AS "known",
        last("valid_until_ms") AS "valid" FROM "mowd_level" WHERE {HERE} GROUP BY "buffer")
        WHERE "valid" > {NOW} AND "known" = 1""",
        "Level over capacity. A buffer whose level is not known is left out.",
        SHARE | {"noValue": "Not known"},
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
    shades = {"run": "green", "hold": "yellow", "maintain": "purple"}
    actions = words({code: (action, shades[action]) for action, code in ACTION_CODES.items()})
    wear = table(
        "Wear",
        f"""SELECT "machine" AS "Machine", "code" AS "Action", "health" AS "State",
        "reason" AS "Why" {current("mowd_action", "machine", "code health reason")}""",
        "What to do about each machine that wears. State 1 is new.",
        {
            "Action": actions | {"custom.cellOptions": {"type": "color-background"}},
            "Why": {"custom.minWidth": 300, "custom.wrapText": True},
        },
        empty="No advice on wear",
        sort="Action",
        descending=True,
    )
    rows = [
        (4, [(4, is_live()), (20, states)]),
        (12, [(10, free_now), (7, opens_in), (7, then_for)]),
        (8, [(24, to_do)]),
        (10, [(16, windows), (8, can_stop)]),
        (10, [(16, plan), (8, fill)]),
        (7, [(10, stops), (14, wear)]),
    ]
    about = "Which machine is free, from when, for how long, and what to do there."
    return dashboard("mowd-crew", "Crew", about, "1h", "5s", rows)
