"""Small exports as plants have them: what each gives, and what mowd says that it read."""

import json
from datetime import UTC, datetime

import pytest

from mowd.errors import InputError
from mowd.intake.logs.reader import opened_log
from mowd.linefile.log import LogSettings
from tests.intake.logs.samples import CONFIG

DAY = "2026-05-19"


@pytest.fixture
def read(tmp_path):
    """The changes of M1 as "DAY HH:MM state", the summary and the bad rows. "|" ends a row."""

    def read(text, **options):
        path, bad = tmp_path / "export", []
        path.write_text(text.replace("|", "\n").replace("@", DAY), encoding="utf-8")
        settings = LogSettings(timezone="UTC", **options)
        with opened_log(path, CONFIG, settings, on_bad_row=bad.append) as log:
            states = [
                f"{datetime.fromtimestamp(m.ts, UTC):%d %H:%M} {json.loads(m.payload)['state']}"
                for m in log.messages()
                if "/M1/" in m.topic
            ]
            return states, " ".join(log.summary.lines()), bad

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Machine,Start,Duration,Unit|M1,@ 08:05,0.25,H",
        "Machine,Failure date,Failure time,Repair time (h)|M1,@,08:05,0.25",
        "time,Machine,Duration (min),ErrorCode|@ 08:05,M1,15,417",
        "Date,Machine,Start,End|@,M1,0805,0820",
        "M1,@ 08:05:00,@ 08:20:00,Jam",
        '{"total":1,"page":{"rows":[{"Machine":"M1","From":"@ 08:05","To":"@ 08:20"}]}}',
        '{|"rows": [|{"Machine":"M1","From":"@ 08:05","To":"@ 08:20"}|]|}',
        "@ 08:05:00;M1;failed|@ 08:20:00;M1;running",
        "time,machine,old_state,new_state|@ 08:05,M1,running,failed|@ 08:20,M1,failed,running",
        "time,M1_busy,M1.error,B1|@ 08:05,1,1,2|@ 08:20,1,0,2",
        "time,machine,Running,ErrorCode|@ 08:05,M1,0,417|@ 08:20,M1,1,0",
        "Date,Hour,Minute,machine,state|@,8,5,M1,failed|@,8,20,M1,running",
        "Date,Time,machine,state|20260519,080500,M1,failed|20260519,082000,M1,running",
        "Datum;Zeit;Maschine;Zustand|19.05.2026;08:05;M1;Störung|19.05.2026;08:20;M1;Läuft",
    ],
)
def test_one_stop_in_other_spellings(read, text):
    states, _, bad = read(text)
    assert (states, bad) == (["19 08:05 failed", "19 08:20 running"], [])


@pytest.mark.parametrize("end", ["", "ongoing", "9999-12-31 23:59"])
def test_the_last_stop_may_still_be_open(read, end):
    states, _, bad = read(f"Machine,Start,End|M1,@ 06:00,@ 06:10|M1,@ 07:00,{end}")
    assert (states, bad) == (["19 06:00 failed", "19 06:10 running", "19 07:00 failed"], [])


def test_the_summary_has_the_rows_the_span_the_zone_and_each_column(read):
    _, said, bad = read("Asset,From,To,Crew|M1,@ 06:00,@ 06:10,Red|M1,@ 07:00,@ 06:50,Red")
    assert said.count("1 row used, 1 left out") == len(bad) == 1
    assert f"From {DAY} 06:00:00 to {DAY} 06:10:00 (10m), in the zone UTC" in said
    assert '"Asset" asset, "From" start, "To" end. Not used: "Crew".' in said


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("time,logged,machine,state|@ 06:00,@ 06:01,M1,running", 'Check "logged"'),
        ("time,machine,state,seconds|@ 06:00,M1,running,60", 'Check "seconds"'),
        ("Date,Time,machine,state|@,12:50,M1,running|@,1:10,M1,failed", "no column says AM or PM"),
        ("Date,Machine,Start,End|@,M1,23:10,23:20|@,M1,01:00,01:10", "a night shift's date"),
    ],
)
def test_what_could_change_the_meaning_is_named(read, text, doubt):
    assert doubt in read(text)[1]


@pytest.mark.parametrize("year", [1970, 2000, 2062])
def test_a_row_from_an_unset_clock_is_set_aside(read, year):
    rows = "|".join(f"@ 06:0{i},M1,{'failed' if i % 2 else 'running'}" for i in range(4))
    states, said, bad = read(f"time,machine,state|{year}-01-01 00:00:05,M1,off|{rows}")
    assert len(states) == 4
    assert f"From {DAY} 06:00:00 to {DAY} 06:03:00" in said
    assert len(bad) == 1
    assert "row 2" in bad[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,machine,state|@,M1,failed|2026-05-20,M1,running", "no column with the time of day"),
        ("Machine,Start,Duration|M1,@ 06:00,12", "has no unit; give it, as --duration-unit"),
        ("time,machine,state|@ 06:00,M1,stopped", '"stopped" is not a state'),
    ],
)
def test_what_cannot_be_known_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
