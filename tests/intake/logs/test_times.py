import pytest

from mowd.errors import InputError
from tests.intake.logs.samples import T0, read

AFTERNOON = T0 + 8 * 3600 + 5 * 60 + 9  # 14:05:09 UTC


def times(folder, *written, header="time", bad=None, **options):
    """Each row's time, in the order of the rows."""
    rows = "".join(f"{text}\tt\t{i}\n" for i, text in enumerate(written))
    messages = read(folder, f"{header}\ttopic\tpayload\n{rows}", bad=bad, **options)
    return [m.ts for m in sorted(messages, key=lambda m: int(m.payload))]


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-21T14:05:09Z",
        "2026-03-21t14:05:09z",
        "2026-03-21 19:35:09+05:30",
        "2026-03-21 15:05:09.000000000 +0100",
        "2026-03-21T15:05:09.000000Z+0100",
        "2026-03-21 14:05:09 UTC",
        "2026-03-21 15:05:09 GMT+1",
        "2026-03-21 15:05:09",
        "2026-03-21 15:05:09 CET",
        "2026/3/21 15:05:09",
        "20260321T150509",
        "20260321150509",
        "21.03.2026 15:05:09,000",
        "21.3.26, 15:05:09",
        "21/03/2026 15:05:09",
        "3/21/2026 3:05:09 PM",
        "3/21/26 3:05:09\u202fp.m.",
        "21-Mar-26 15:05:09",
        "21. März 2026 15:05:09",
        "March 21st, 2026 at 3:05:09 pm",
        "Sat, 21 Mar 2026 14:05:09 GMT",
        f"{AFTERNOON}",
        f"{AFTERNOON},0",
        f"{AFTERNOON:,}",
        f"{AFTERNOON}000",
        f"{AFTERNOON}000000",
        f"{AFTERNOON}000000000",
        "1.774101909e9",
    ],
)
def test_spellings_of_one_moment(tmp_path, text):
    assert times(tmp_path, text, timezone="Europe/Berlin") == [AFTERNOON]


def test_midnight_and_noon_on_a_twelve_hour_clock(tmp_path):
    written = "3/21/2026 12:00 AM", "3/21/2026 12:00 PM"
    assert times(tmp_path, *written, timezone="UTC") == [T0 - 6 * 3600, T0 + 6 * 3600]


def test_a_time_without_a_zone_is_refused_unless_something_names_one(tmp_path):
    with pytest.raises(InputError, match=r"row 2: .* names no time zone; .*--timezone"):
        times(tmp_path, "2026-03-21 06:00:00")
    assert times(tmp_path, "2026-03-21 06:00:00", header="Time (UTC)") == [T0]


def test_day_and_month(tmp_path):
    day = 86400
    with pytest.raises(InputError, match=r"row 2: .* 3 April 2026 .* 4 March 2026 .*--date-order"):
        times(tmp_path, "03/04/2026 06:00Z", "03/05/2026 06:00Z")
    assert times(tmp_path, "03/04/2026 06:00Z", date_order="dmy") == [T0 + 13 * day]
    assert times(tmp_path, "03/04/2026 06:00Z", date_order="mdy") == [T0 - 17 * day]
    assert times(tmp_path, "26/03/21 06:00Z", date_order="ymd") == [T0]
    assert times(tmp_path, "03/03/2026 06:00Z") == [T0 - 18 * day]


def test_a_later_date_settles_day_and_month(tmp_path):
    written = [*["03/04/2026 06:00Z"] * 600, "03/21/2026 06:00Z", "04/01/2026 06:00Z"]
    assert times(tmp_path, *written) == [*[T0 - 17 * 86400] * 600, T0, T0 + 11 * 86400]


def test_a_date_in_the_other_order_is_a_bad_row(tmp_path):
    assert times(tmp_path, "03/21/2026 06:00Z", "22/03/2026 06:00Z", bad=(bad := [])) == [T0]
    assert "row 3" in bad[0] and "another order" in bad[0]


@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_comes_twice(tmp_path, caplog, step):
    clock = ["01:30", "02:10", "02:40", "02:20", "02:50", "03:10"][::step]
    start = 1792884600  # 2026-10-24 23:30 UTC
    expected = [start + 60 * minutes for minutes in (0, 40, 70, 110, 140, 160)][::step]
    written = [f"2026-10-25 {time}" for time in clock]
    assert times(tmp_path, *written, timezone="Europe/Berlin") == expected
    assert "comes twice" in caplog.text


def test_the_hour_that_is_skipped(tmp_path):
    with pytest.raises(InputError, match="does not exist in Europe/Berlin"):
        times(tmp_path, "2026-03-29 02:30", timezone="Europe/Berlin")


def test_plain_numbers(tmp_path):
    assert times(tmp_path, "0", "12.5", "46102") == [0, 12.5, 46102]
    assert times(tmp_path, "2", time_unit="min", start_time="2026-03-21T06:00:00Z") == [T0 + 120]
    with pytest.raises(InputError, match="--time-unit excel"):
        times(tmp_path, "46102.25")
    assert times(tmp_path, "46102.25", time_unit="excel", timezone="UTC") == [T0]
    with pytest.raises(InputError, match="has lost its digits"):
        times(tmp_path, "1.77407E+12")


def test_a_time_of_zero_among_dates_is_a_bad_row(tmp_path):
    assert times(tmp_path, "0", T0, T0 + 1, bad=(bad := [])) == [T0, T0 + 1]
    assert "row 2: its time lies decades" in bad[0]


def test_a_pattern_and_a_date_column(tmp_path):
    assert times(tmp_path, "2026 080 06h00", time_format="%Y %j %Hh%M", timezone="UTC") == [T0]
    assert times(tmp_path, "21.03.2026\t6:00:00", header="Date\tTime", timezone="UTC") == [T0]
