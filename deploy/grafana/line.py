"""The dashboard of how the line has run."""

from deploy.grafana.panels import (
    CLOCK,
    MOMENT,
    SHARE,
    STATES,
    Json,
    bars,
    chart,
    dashboard,
    table,
    tiles,
    timeline,
    with_marks,
    words,
)
from deploy.grafana.queries import HERE, OVER_TIME, current, is_live


def line() -> Json:
    shift = tiles(
        "This shift",
        f"""SELECT "made" AS "Made", "target" AS "Target"
        {current("mowd_output", "line", "made target")}""",
        "Parts. The target comes from the line file.",
        {"decimals": 0, "noValue": "–"},
        named=True,
    )
    bottleneck = tiles(
        "Bottleneck now",
        f'SELECT "bottleneck" AS "Bottleneck" {current("mowd_line", "line", "bottleneck")}',
        "The machine that has been at work, or down, for longest without waiting.",
        {"noValue": "Not known"},
        text=True,
    )
    states = timeline(
        "States",
        f'SELECT last("code") FROM "mowd_state" WHERE {HERE} {OVER_TIME}, "machine" fill(null)',
        "A gap is time in which mowd did not run.",
        STATES,
        alias="$tag_machine",
    )
    levels = chart(
        "Buffer levels",
        f'SELECT last("level") FROM "mowd_level" WHERE {HERE} {OVER_TIME}, "buffer" fill(null)',
        "Parts, those in transit included. Dots mark the levels that mowd inferred.",
        {"decimals": 0},
        alias="$tag_buffer",
    )
    levels = with_marks(
        levels,
        f"""SELECT last("level") FROM "mowd_level" WHERE {HERE} AND "inferred" = 1
        {OVER_TIME}, "buffer" fill(none)""",
        "$tag_buffer, inferred",
    )
    output = chart(
        "Output against target",
        f"""SELECT last("made") AS "Made", last("target") AS "Target" FROM "mowd_output"
        WHERE {HERE} {OVER_TIME} fill(null)""",
        "Parts since the start of the shift.",
        {"decimals": 0},
    )
    shifting = timeline(
        "Bottleneck",
        f"""SELECT last("bottleneck") FROM "mowd_state"
        WHERE {HERE} {OVER_TIME}, "machine" fill(null)""",
        "The momentary bottleneck, by the active-period method.",
        words({0: (" ", "transparent"), 1: ("bottleneck", "orange")}),
        alias="$tag_machine",
    )
    shares = bars(
        "Share of time as bottleneck",
        f'SELECT mean("bottleneck") AS "Share" FROM "mowd_state" WHERE {HERE} GROUP BY "machine"',
        "Over the dashboard's time range.",
        SHARE,
        sort="Share",
    )
    downtime = bars(
        "Downtime by reason",
        f"""SELECT last("reason_text") AS "Reason", sum("duration_s") AS "Total" FROM "mowd_spell"
        WHERE {HERE} AND "state" = 'failed' GROUP BY "reason" """,
        "Failures that ended in the time range.",
        CLOCK | {"noValue": "None"},
        sort="Total",
        hide="reason",
    )
    charged = bars(
        "Idle time by cause",
        f'SELECT sum("duration_s") AS "Total" FROM "mowd_idle" WHERE {HERE} GROUP BY "cause"',
        "Other machines' starved and blocked time, charged to the machine whose stop caused it.",
        CLOCK | {"noValue": "None"},
        sort="Total",
    )
    stops = table(
        "Latest stops",
        f"""SELECT "machine" AS "Machine", "start_ms" AS "From", "duration_s" AS "For",
        "state" AS "Kind", "reason_text" AS "Reason" FROM "mowd_spell"
        WHERE {HERE} AND "state" =~ /^(failed|maintenance)$/ ORDER BY time DESC LIMIT 100""",
        "Finished failures and maintenance, with the reason as it was typed.",
        {"From": MOMENT, "For": CLOCK},
        empty="No stops",
    )
    rows = [
        (4, [(6, is_live()), (10, shift), (8, bottleneck)]),
        (10, [(24, states)]),
        (8, [(24, shifting)]),
        (9, [(12, levels), (12, output)]),
        (9, [(8, downtime), (8, charged), (8, shares)]),
        (9, [(24, stops)]),
    ]
    about = "How the line has run, and what held it back."
    return dashboard("mowd-line", "Line", about, "8h", "30s", rows)
