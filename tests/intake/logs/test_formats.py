"""Each layout and format, and the messages that it becomes."""

import json
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mowd.config import parse_config
from mowd.errors import InputError
from mowd.events import Message
from mowd.intake.logs import encode_line, read_log
from mowd.intake.logs.source import open_source
from mowd.intake.logs.tables import open_table
from mowd.linefile.log import LogSettings
from tests.intake.logs.samples import CONFIG, EXPECTED, LINE, ROWS, T0, bare, parsed, read, table
from tests.servers import program

MAPPED = parse_config({**LINE, "signal": [{"topic": "log/{asset}"}]})


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(
    ms=st.integers(10**11, 7 * 10**12),
    topic=st.text(min_size=1),
    payload=st.binary() | st.text().map(str.encode),
    retained=st.booleans(),
    marks=st.lists(
        st.fixed_dictionaries(
            {"kind": st.text(max_size=5), "ts": st.floats(0, 7e9), "line": st.just({"a": [1, 2.0]})}
        ),
        max_size=2,
    ),
)
def test_a_written_line_reads_back_as_the_same_message(
    tmp_path_factory, ms, topic, payload, retained, marks
):
    message = Message(ms / 1000, topic, payload, retained, tuple(marks))
    (again,) = read(tmp_path_factory.getbasetemp(), encode_line(message))
    assert repr(again) == repr(message)


def test_an_exported_log_keeps_its_order_whatever_the_line_file_says_of_tables(tmp_path):
    marks = ({"kind": "skip", "ts": T0}, {"kind": "clock", "ts": T0})
    sent = [Message(T0, "b", b"\xff"), Message(T0, "a", b"", True, marks), Message(T0, "c", b" 1")]
    text = "".join(encode_line(message) + "\n" for message in sent)
    assert read(tmp_path, text) == sent
    for_tables = {"layout": "wide", "columns": {"time": "Stamp"}, "time_format": "%d/%m %H:%M"}
    assert read(tmp_path, text, format="table", encoding="cp1251", **for_tables) == sent


def test_what_mosquitto_sub_writes(tmp_path, mosquitto):
    sent = {"a/level": b"3", "a/state": b'{"state": "failed", "reason": "C:\\\\"}'}
    with mosquitto.client() as client:
        for topic, payload in sent.items():
            client.publish(topic, payload, retain=True)
    command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(mosquitto.port), "-t", "a/#"]
    local, utc = (
        read(
            tmp_path,
            subprocess.check_output(
                [*command, "-C", "2", "-F", "%j"], env={"TZ": zone}, timeout=60
            ),
        )
        for zone in ("IST-5:30", "UTC")
    )
    assert {m.topic: (m.payload, m.retained) for m in local} == {
        t: (p, True) for t, p in sent.items()
    }
    assert 0 <= utc[0].ts - local[0].ts < 300


def test_a_table_of_messages(tmp_path):
    text = f'time,topic,payload\n{T0},a/b,"{{""v"": 1.50}}"\n'
    assert bare(read(tmp_path, text)) == [(T0, "a/b", '{"v": 1.50}')]


def test_a_historians_tags(tmp_path):
    text = f"TagName;DateTime;Value\nL1.Press.Speed;{T0};1,5\nM1.State;{T0};failed\n"
    assert bare(read(tmp_path, text, MAPPED)) == [
        (T0, "log/L1.Press.Speed", "1.5"),
        (T0, "plant/paint/machine/M1/state", "failed"),
    ]
    text = f"time,tag,value,quality\n{T0},Press,6,192\n"
    assert parsed(read(tmp_path, text, MAPPED, topic="opc/{tag}")) == [
        (T0, "opc/Press", {"value": "6", "quality": "192"})
    ]


@pytest.mark.parametrize("step", [1, -1])
def test_a_wide_table_needs_no_mapping_if_its_headers_name_the_assets(tmp_path, step):
    rows = [[str(T0), "running", "2"], [str(T0 + 1), "failed", ""], [str(T0 + 2), "NaN", "1"]]
    assert bare(read(tmp_path, table(rows[::step], header=["time", "m1 state", "B1"]))) == [
        (T0, "plant/paint/machine/M1/state", "running"),
        (T0, "plant/paint/buffer/B1/level", "2"),
        (T0 + 1, "plant/paint/machine/M1/state", "failed"),
        (T0 + 2, "plant/paint/buffer/B1/level", "1"),
    ]


def test_a_table_of_machines_and_their_states(tmp_path):
    text = f"time,machine,state,reason\n{T0},M1,running,\n"
    assert parsed(read(tmp_path, text)) == EXPECTED[:1]


def test_any_other_row_is_a_json_object(tmp_path):
    text = f"  when  cell  part  what\n{T0}     1     7  start\n"
    options = {"columns": {"time": "when"}, "topic": "lab/{cell}/events"}
    assert parsed(read(tmp_path, text, **options)) == [
        (T0, "lab/1/events", {"cell": "1", "part": "7", "what": "start"})
    ]


def test_columns_by_name_and_by_number(tmp_path):
    columns = {"time": "Wann", "asset": "wer", "signal": 3, "value": "4"}
    text = table(ROWS[:2], header=["Wann", "Wer", "Was", "Wie", "x", "y"])
    assert parsed(read(tmp_path, text, columns=columns)) == EXPECTED[:2]
    headless = text.split("\n", 1)[1]
    assert (
        parsed(read(tmp_path, headless, columns=columns | {"time": 1, "asset": 2})) == EXPECTED[:2]
    )


def test_a_column_that_is_not_found_is_named(tmp_path):
    with pytest.raises(InputError, match=r'no signal column among "time", .*--column signal='):
        read(tmp_path, table().replace("signal", "kind"))
    with pytest.raises(InputError, match='has no column "Stamp"; its columns are "time"'):
        read(tmp_path, table(), columns={"time": "Stamp"})


def test_shdr(tmp_path):
    text = """\
* adapterVersion: 1.3
2026-03-21T06:00:00Z|execution|ACTIVE|avail|UNAVAILABLE|count|7|line|12
2026-03-21T06:00:01.5|logic|Fault|81|2||Door open|mode|MANUAL
2026-03-21T06:00:02Z|@ASSET@|T1|CuttingTool|--multiline--AB
<CuttingTool>|x|y</CuttingTool>
--multiline--AB
2026-03-21T06:00:03Z@60|message|CHG|Change inserts
2026-03-21T06:00:04Z|program|"a\\|b"
"""
    assert bare(read(tmp_path, text, MAPPED)) == [
        (T0, "log/execution", "ACTIVE"),
        (T0, "log/avail", "UNAVAILABLE"),
        (T0, "log/count", "7"),
        (T0, "log/line", "12"),
        (T0 + 1.5, "log/logic", "Fault"),
        (T0 + 1.5, "log/mode", "MANUAL"),
        (T0 + 3, "log/message", "Change inserts"),
        (T0 + 4, "log/program", "a|b"),
    ]


def test_bad_rows_are_reported_by_number_and_the_rest_is_read(tmp_path):
    when = ROWS[0][0]
    spoiled = [
        ["yesterday", "M1", "state", "running"],
        [when, "M11", "state", "running"],
        [when, "M1", "sate", "running"],
        [when, "M1", "state", "runing"],
        [when, "B1", "level", "2.5"],
        [when, "M1", "state", "failed", "", "a", "b"],
        [when, "M1", "state", "failed", "", '"open'],
    ]
    messages = read(tmp_path, "Title\n\n" + table([*spoiled, *ROWS]), bad=(bad := []))
    assert parsed(messages) == EXPECTED
    causes = [
        "not a date",
        'mean "M1"',
        'mean "state"',
        'mean "running"',
        "not a level",
        "7 cells",
        "quote",
    ]
    assert len(bad) == len(causes)
    for number, cause in enumerate(causes, 4):
        assert any(f"row {number}: " in problem and cause in problem for problem in bad), bad


def test_a_stop_is_kept_when_its_estimate_is_bad(tmp_path):
    messages = read(tmp_path, table([[*ROWS[2][:4], "#DIV/0!", ""]]), bad=(bad := []))
    assert parsed(messages)[0][2] == {"state": "failed"}
    assert 'row 2: expected_duration "#DIV/0!"' in bad[0]


def test_bad_json_lines(tmp_path):
    good = json.dumps({"ts": T0, "topic": "t", "payload": 1})
    spoiled = [good[:-5], "[1]", '{"topic": "t", "payload": 1}', f'{{"ts": {T0}, "payload": 1}}']
    spoiled += [good.replace(str(T0), "NaN"), good.replace(": 1}", ": " + "[" * 5000)]
    assert len(read(tmp_path, "\n".join([good, *spoiled, good]), bad=(bad := []))) == 2
    assert [problem.split("row ")[1][0] for problem in bad] == list("234567")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (table([]), "has no rows that can be read"),
        (table([["soon", *ROWS[0][1:]]]), 'no rows that can be read; row 2: "soon"'),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or encrypted Excel"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "not a text file"),
        (b"PK\3\4 and no more", "no readable xlsx"),
        (b"\x1f\x8b and no more than that", "damaged gzip"),
    ],
)
def test_a_file_with_nothing_to_read_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, bad=[])


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*: No such file"):
        next(read_log(tmp_path / "none.csv", CONFIG))


def test_a_table_keeps_its_row_numbers(tmp_path):
    (tmp_path / "t").write_bytes("Jobs\n\nid;größe\n#1; 2 \n\n#2;3\n".encode("utf-16"))
    with open_source(tmp_path / "t") as source:
        table = open_table(source, LogSettings(), (), lambda *problem: pytest.fail(str(problem)))
        rows = [(n, dict(zip(table.headers, cells, strict=True))) for n, cells in table.rows]
    assert rows == [
        (4, {"id": "#1", "größe": "2"}),
        (6, {"id": "#2", "größe": "3"}),
    ]
