"""The dashboard of mowd's record and health."""

from deploy.grafana.panels import CLOCK, MOMENT, SHARE, Json, bars, chart, dashboard, table, tiles
from deploy.grafana.queries import HERE, NOW, OVER_TIME, current, is_live


def trust() -> Json:
    def score(
        title: str, columns: str, about: str, field: Json, settings: Json | None = None
    ) -> Json:
        query = f'SELECT {columns} FROM "mowd_score" WHERE {HERE}'
        field = field | {"noValue": "None yet"}
        return tiles(title, query, about, field, named=True, columns=settings)

    def heard(title: str, measurement: str, asset: str) -> Json:
        return bars(
            title,
            f"""SELECT ({NOW} - last("heard_ms")) / 1000 AS "Ago" FROM "{measurement}"
            WHERE {HERE} GROUP BY "{asset}" """,
            "Time since the plant last reported it. One that is silent all through is left out.",
            CLOCK | {"noValue": "Nothing heard"},
            sort="Ago",
        )

    def daemon(title: str, columns: str, about: str, field: Json) -> Json:
        query = f'SELECT {columns} FROM "mowd_status" WHERE {HERE} {OVER_TIME} fill(null)'
        return chart(title, query, about, field)

    usable = score(
        "Windows long enough to use",
        """last("usable_promises") AS "Promised", "usable_held_share" AS "Held",
        "usable_foreseen_share" AS "Long idle time foreseen", "usable_length_s" AS "At least" """,
        "Promises that a crew could act on, each counted once, since mowd's state began.",
        {"decimals": 0},
        {"Held": SHARE, "Long idle time foreseen": SHARE, "At least": CLOCK},
    )
    held = score(
        "Promises held",
        'last("promises") AS "Promises", "held_share" AS "Held"',
        "Promises of any length, and the share that held, since mowd's state began.",
        {"decimals": 0},
        {"Held": SHARE},
    )
    foreseen = score(
        "Idle time foreseen",
        'last("idle_s") AS "Idle", "foreseen_share" AS "Foreseen"',
        "Of the idle spells of five cycles or more, since mowd's state began.",
        CLOCK,
        {"Foreseen": SHARE},
    )
    preventive = score(
        "Preventive hours",
        """last("preventive_s") / 3600 AS "In all",
        last("preventive_in_production_s") / 3600 AS "Inside production" """,
        "Preventive work done, since mowd's state began.",
        {"unit": "suffix: h", "decimals": 1},
    )
    history = chart(
        "Scorecard",
        f"""SELECT last("usable_held_share") AS "Usable windows held",
        last("held_share") AS "Promises held", last("foreseen_share") AS "Idle foreseen",
        last("confidence") AS "Confidence in use" FROM "mowd_score"
        WHERE {HERE} {OVER_TIME} fill(none)""",
        "After broken promises, mowd draws its windows at a higher confidence.",
        SHARE,
    )
    jobs = table(
        "Finished jobs",
        f"""SELECT "machine" AS "Machine", "title" AS "Job", "start_ms" AS "From",
        "duration_s" AS "Took", "in_production_s" AS "Inside production" FROM "mowd_job"
        WHERE {HERE} ORDER BY time DESC LIMIT 100""",
        "The crew's jobs that ended in the time range.",
        {"From": MOMENT, "Took": CLOCK, "Inside production": CLOCK},
        empty="No jobs",
    )
    unknown = chart(
        "Not known",
        f"""SELECT max("unknown_machines") AS "Machines", max("unknown_buffers") AS "Buffers"
        FROM "mowd_line" WHERE {HERE} {OVER_TIME} fill(null)""",
        "Advice that rests on these is withheld or marked.",
        {"decimals": 0},
    )
    problems = table(
        "What is wrong",
        f"""SELECT "problems_text" AS "Problems"
        {current("mowd_status", "line", "problems problems_text")} AND "problems" > 0""",
        "From the daemon's status, in its own words.",
        {"Problems": {"custom.wrapText": True}},
        empty="Nothing reported",
    )
    figures = [
        daemon(
            "Messages a second",
            'non_negative_derivative(last("received"), 1s) AS "Received"',
            "What the daemon takes in from the broker.",
            {"decimals": 1},
        ),
        daemon(
            "Set aside and lost",
            'last("rejected") AS "Bad messages", last("dropped") AS "Dropped"',
            "Running totals. Dropped is what retention or a full disk has cost.",
            {"decimals": 0},
        ),
        daemon(
            "Lag",
            'max("lag_s") AS "Lag"',
            "How long the oldest message that is not yet applied has waited.",
            {"unit": "s"},
        ),
        daemon(
            "Points waiting",
            'max("points_waiting") AS "Waiting"',
            "Points that the daemon keeps until InfluxDB takes them.",
            {"decimals": 0},
        ),
        daemon("Store", 'last("store_bytes") AS "Size"', "The daemon's files.", {"unit": "bytes"}),
    ]
    rows = [
        (5, [(4, is_live()), (20, usable)]),
        (4, [(8, held), (8, foreseen), (8, preventive)]),
        (5, [(24, problems)]),
        (8, [(12, history), (12, jobs)]),
        (
            9,
            [
                (8, heard("Machines last heard", "mowd_state", "machine")),
                (8, heard("Buffers last heard", "mowd_level", "buffer")),
                (8, unknown),
            ],
        ),
        (8, [(8, figure) for figure in figures[:3]]),
        (8, [(12, figure) for figure in figures[3:]]),
    ]
    about = "Whether mowd's advice has held, and whether mowd is well."
    return dashboard("mowd-trust", "Trust and health", about, "24h", "1m", rows)
