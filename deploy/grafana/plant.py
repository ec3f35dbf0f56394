"""The dashboard of all lines at once."""

from deploy.grafana.panels import CLOCK, MOMENT, SHARE, Json, dashboard, table, tiles
from deploy.grafana.queries import NOW, current, liveness, safety
from mowd.influx.points import WINDOW_RANKS

_ANY_LINE = "$timeFilter"


def plant() -> Json:
    daemons = tiles(
        "Daemons",
        f"""SELECT last("valid_until_ms") - {NOW} AS "Advice" FROM "mowd_line"
        WHERE {_ANY_LINE} GROUP BY "line" """,
        "A line is silent once its advice has run out. It is left out after the time range.",
        liveness("SILENT"),
        named=True,
    )
    stop = "open state reason since_ms expected_end_ms expected_loss"
    down = table(
        "Down",
        f"""SELECT "line" AS "Line", "machine" AS "Machine", "state" AS "Kind",
        "reason" AS "Reason", "since_ms" AS "Since", "expected_end_ms" AS "Back at",
        "expected_loss" AS "Parts at stake"
        {current("mowd_failure", "line machine", stop, where=_ANY_LINE)} AND "open" = 1""",
        "The open stops of the lines that are not silent.",
        {"Since": MOMENT, "Back at": MOMENT, "Parts at stake": {"decimals": 1}},
        empty="Nothing is reported down",
        sort="Parts at stake",
        descending=True,
    )
    window = "present sure_start_ms sure_end_ms sure_s kind cause"
    windows = table(
        "Next windows (isolate first)",
        f"""SELECT "line" AS "Line", "machine" AS "Machine", "sure_start_ms" AS "From",
        "sure_end_ms" AS "To", "cause" AS "Because of"
        {current("mowd_window", "line machine rank", window, WINDOW_RANKS, _ANY_LINE)}
        AND "present" = 1 AND "sure_s" > 0 AND "sure_end_ms" > {NOW} AND "kind" != 'break' """,
        "When a machine is very likely idle. Breaks are left out.",
        {"From": MOMENT, "To": MOMENT},
        empty="No windows",
        sort="From",
    )
    scores = table(
        "Windows long enough to use",
        f"""SELECT last("usable_promises") AS "Promised", "usable_held_share" AS "Held",
        "usable_length_s" AS "At least" FROM "mowd_score" WHERE {_ANY_LINE} GROUP BY "line" """,
        "How far each line's windows can be trusted.",
        {"Held": SHARE, "At least": CLOCK},
        empty="None yet",
    )
    problems = table(
        "What is wrong",
        f"""SELECT "line" AS "Line", "problems_text" AS "Problems"
        {current("mowd_status", "line", "problems problems_text", where=_ANY_LINE)}
        AND "problems" > 0""",
        "From each daemon's status, in its own words.",
        {"Problems": {"custom.wrapText": True}},
        empty="Nothing reported",
    )
    rows = [
        (3, [(24, safety(_ANY_LINE))]),
        (4, [(24, daemons)]),
        (12, [(13, down), (11, windows)]),
        (7, [(9, scores), (15, problems)]),
    ]
    about = "Every line: what is down, the next windows, and which daemons are silent."
    return dashboard("mowd-plant", "Plant", about, "24h", "30s", rows, of_one_line=False)
