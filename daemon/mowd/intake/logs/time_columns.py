"""Which columns of a table give a row's time, and which give its end.

Headers and the first rows decide together. A date, a time of day, AM or PM and a zone may each have
a column, under any header. They are joined into the text of one time, which timestamps.py reads.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise
from typing import Literal

from mowd.intake.logs.headers import find_roles, listed, plain, remark, tokens
from mowd.intake.logs.numbers import MISSING, SECONDS_IN, NumberReader, unit_named, unit_of
from mowd.intake.logs.rows import AmbiguousError, Period, quoted
from mowd.intake.logs.timestamps import CLOCK, is_spreadsheet_date, spreadsheet_date
from mowd.intake.logs.words import word_set
from mowd.linefile.log import LogSettings

Cell = Callable[[list[str]], str]
Kind = Literal[
    "moment", "date", "clock", "half", "zone", "days", "fraction", "epoch", "number", "text",
    "empty",
]  # fmt: skip


TIME_HEADERS = {
    role: words.split()
    for role, words in {
        "time": "time timestamp ts datetime tst eventtime timeutc timestamputc utctime localtime "
        "datetimeutc tstamp epoch unixtime timestampms timems zeitstempel zeit uhrzeit t",
        "date": "date datum day",
    }.items()
}

_STARTS = word_set(
    "start started begin began from since opened raised in on von beginn anfang "
    "debut inicio inizio desde kommt gekommen occurred"
)
_ENDS = word_set(
    "end ended finish finished complete completed completion to until till closed "
    "cleared resolved restored restart resumed out off up bis ende fin fine fim hasta "
    "geht gegangen restarted recovered repaired fixed"
)
_EITHER_END = word_set("out off up to")
"""A machine that goes "off" or "out" begins its stop."""
_OF_A_RECORD = word_set(
    "server source system device plc db utc gmt local received logged recorded created inserted "
    "insert updated modified changed entered imported exported ack acknowledged previous last next"
)
_LENGTHS = word_set(
    "duration dur length elapsed downtime lost dauer duree duracion durata duracao "
    "minutes mins min minuten hours hrs seconds secs"
)
_OF_TIME = word_set(
    "time timestamp ts date datetime day clock at utc local zeit uhrzeit datum "
    "zeitpunkt heure hora ora fecha data de di of stamp s ms"
)
_OF_A_STOP = word_set(
    "stop stopped stoppage down downtime failure fault alarm event state status "
    "actual operation storung stillstand ausfall"
)
_NOT_ACTUAL = word_set("planned plan scheduled expected estimated est target due shift soll cycle")
_VOCABULARY = _STARTS | _ENDS | _LENGTHS | _OF_TIME | _OF_A_STOP | {"t"}
_PARTS = {
    "year": ["year", "jahr"], "month": ["month", "monat"], "day": ["day", "tag"],
    "hour": ["hour", "stunde"], "minute": ["minute"], "second": ["second", "sekunde"],
}  # fmt: skip
PERIOD_HEADERS = frozenset(
    first + second
    for first in ("start", "end", "begin", "finish", "stop", "duration", "beginn", "ende", "dauer")
    for second in ("", "time", "date", "timestamp")
)
"""Some of the headers of a start or an end, by which a table's header row is found."""

_MONTH = r"[^\W\d]{3,10}\.?"
_DAY = (
    rf"(?:{_MONTH},? )?(?:\d{{1,4}}[-/.] ?(?:\d\d?|{_MONTH})[-/.] ?(?:\d{{4}}|\d\d?)\.?"
    rf"|\d\d?\.? {_MONTH},? \d{{2,4}}|{_MONTH} \d\d?\w{{0,2}},? \d{{4}}|20\d\d[01]\d[0-3]\d)"
)
_MIDNIGHT = re.compile(r"[T ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$", re.IGNORECASE)
_NO_DAY = re.compile(r"^(?:1899-12-3[01]|1900-01-0[01]|1904-01-01|12/30/1899|30[./]12[./]1899)[T ]")
_PATTERNS: dict[Kind, re.Pattern[str]] = {
    "date": re.compile(rf"{_DAY}(?:{_MIDNIGHT.pattern})?", re.IGNORECASE),
    "clock": re.compile(rf"{CLOCK.pattern}(?: ?(?:z|[a-z]{{3,4}}|[+-][\d:]+))?", re.IGNORECASE),
    "moment": re.compile(rf"{_DAY}(?:,? (?:at )?|[T_:-])\d\d?[:.]?\d\d.*", re.IGNORECASE),
    "half": re.compile(r"[ap]\.? ?m\.?", re.IGNORECASE),
    "zone": re.compile(r"z|utc|gmt|(?:utc|gmt)?[+-]\d\d:?[0134][05]", re.IGNORECASE),
}
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:[eE][+-]?\d{1,2})?")
_NO_END = re.compile(
    r"(?:.* )?(?:ongoing|open|active|running|now|offen|laufend|aktiv)$|9999-|\d\d.\d\d.9999",
    re.IGNORECASE,
)
_GROUPED_EPOCH = re.compile(r"1([.,' ])\d{3}(?:\1\d{3}){2,3}")
_GROUPED_DAYS = re.compile(r"[345]\d[.,' ]\d{3}")
_NO_ZONE = re.compile(r"[T ]\d\d?:[\d:.,]+( ?[AaPp][Mm])?$")
_TIMES: tuple[Kind, ...] = ("moment", "clock", "epoch", "days", "fraction", "number", "date")
"""What a column of times can hold, the most telling first."""


class TimeColumns:
    """Finds the columns of a table's times. Raises ValueError, with the rest of a sentence."""

    def __init__(
        self,
        headers: list[str],
        sample: Sequence[list[str]],
        settings: LogSettings,
        numbers: NumberReader,
        given: Mapping[str, int],
    ) -> None:
        """`given` has the columns that the user named, in any role."""
        self._headers, self._settings, self._numbers = headers, settings, numbers
        self._cells = [
            [row[i] for row in sample if row[i].lower() not in MISSING] for i in range(len(headers))
        ]
        self._sample = sample
        self._words = [_header_words(header) for header in headers]
        for words, cells in zip(self._words, self._cells, strict=True):
            cells[:] = map(_ungrouped, cells) if words & _OF_A_DATE else cells
            cells[:] = [cell for cell in cells if not (words & _ENDS and _NO_END.match(cell))]
        self._kinds = [_kind(cells) for cells in self._cells]
        self._taken = set(given.values())
        self._given = given
        self.roles: dict[int, str] = {}
        """What each column of the row's time holds."""
        self.end_roles: dict[int, str] = {}
        """The same for its end. It is empty if the rows have none."""
        self._time = self._find_time()
        self.start = self._find_start()
        self._named_end = "end" in given or bool(self._end_columns(self._time))
        self._end, self._step = self._find_end()
        self._length = self._find_length()
        self._unit = self._find_unit()
        self.counts_back = (
            self._end is None and self._length is not None and self._is_an_end(self._time)
        )
        """Whether rows have an end and a duration, and no start."""

    @property
    def surely_periods(self) -> bool:
        """Whether rows end even among changes of state, where a duration can mean other things."""
        told = bool(self._words[self._time] & _STARTS) or "duration" in self._given
        ends = self._end is not None and self._named_end
        return ends or self.counts_back or (self._length is not None and told)

    def period(self, cells: list[str]) -> Period:
        """A row's start and end, as written. Raises ValueError."""
        end, length = self._end(cells) if self._end else "", None
        end = "" if _NO_END.match(end) else end
        if self._length is not None and (cell := cells[self._length]).lower() not in MISSING:
            header = self._headers[self._length]
            unit = SECONDS_IN.get(self._settings.duration_unit or "") or unit_of(header)
            if self._unit is not None:
                unit = unit_named(cells[self._unit]) or unit
            try:
                length = self._numbers.duration(cell, unit)
            except ValueError as error:
                if not end and unit is None and re.fullmatch(r"[\d.,:]+", cell):
                    raise AmbiguousError(
                        f"{header} {quoted(cell)} has no unit; give it, as --duration-unit min or "
                        'duration_unit = "min" under [log]'
                    ) from None
                if not end:
                    said = isinstance(error, AmbiguousError)
                    raise type(error)(
                        str(error) if said else f"{header} {quoted(cell)} {error}"
                    ) from None
        if self.counts_back:
            return "", self.start(cells), self._step, length
        return self.start(cells), end, self._step, length

    def could_matter(self, i: int) -> bool:
        """Whether a column looks like a time, an end, a duration or a part of one."""
        kind, words = self._kinds[i], self._words[i]
        if kind in ("moment", "clock", "date", "half", "zone"):
            return True
        if kind in ("text", "empty"):
            return plain(self._headers[i]) in ("timezone", "tz", "zone", "ampm")
        return bool(words & (_LENGTHS | _OF_TIME | {"end", "start", "millitm", "offset"}))

    def _find_time(self) -> int:
        if (named := self._given.get("time", self._given.get("start"))) is not None:
            return named
        usual = self._usual("time")
        starts = self._named(_STARTS, _TIMES, strictly=usual is not None)
        if starts and (usual is None or self._end_columns(starts[0])):
            return starts[0]
        if usual is not None and self._kinds[usual] != "empty":
            return usual
        free = [i for i in self._free() if not self._words[i] & (_NOT_ACTUAL | _LENGTHS)]
        alone = [i for i in free if not self._words[i] & _ENDS] or free
        numbered = not any(map(str.isalpha, "".join(self._headers)))
        guesses = [
            *(i for kind in ("moment", "clock") for i in alone if self._kinds[i] == kind),
            *(
                i
                for i in alone
                if self._kinds[i] in _TIMES and (numbered or self._words[i] & _OF_TIME)
            ),
        ]
        guesses += filter(self._is_an_end, self._named(_ENDS, _TIMES))
        dated = self._given.get("date", self._usual("date"))
        if dated is not None and self._kinds[dated] == "moment":
            return dated
        parts = find_roles(self._headers, _PARTS)
        for found in (*guesses[:1], usual, dated, parts.get("hour") if len(parts) > 4 else None):
            if found is not None:
                return found
        raise ValueError(
            f"has no time column among {listed(self._headers)}; name it, as --column time=HEADER "
            'or time = "HEADER" under [log.columns]'
        )

    def _find_start(self) -> Cell:
        time, date = self._time, self._given.get("date")
        parts = find_roles(self._headers, _PARTS)
        if len(parts) > 4 and time in parts.values() and parts.keys() | {"second"} == _PARTS.keys():
            self.roles = {i: role for role, i in parts.items()}
            self._taken |= self.roles.keys()
            return self._from_parts(parts)
        hours = self._kinds[parts["hour"]] if {"hour", "minute"} <= parts.keys() else None
        if self._is_day(time) and hours in ("number", "fraction"):
            parts = {role: parts[role] for role in ("hour", "minute", "second") if role in parts}
            self.roles = {time: "date"} | {i: role for role, i in parts.items()}
            self._taken |= self.roles.keys()
            day, clock_parts = time, list(parts.values())
            return lambda cells: (
                f"{_as_date(cells[day])} {':'.join(cells[i].zfill(2) for i in clock_parts)}"
            )
        self._taken.add(time)
        others = _STARTS if self._is_an_end(time) else _ENDS
        if self._is_day(time) and date in (None, time):
            if (clock := self._clock_beside(time, others)) is not None:
                date, time = time, clock
            elif self._kinds[time] == "date" and (
                len(set(self._cells[time])) > 1 or ":" not in self._cells[time][0]
            ):
                raise ValueError(
                    f"has dates in {quoted(self._headers[time])}, but no column with the time of "
                    "day; export the times too, or name their column with --column time=HEADER"
                )
        elif date is None:
            date = self._date_beside(time, others)
        self._time = time
        return self._joined(time, None if date == time else date, self.roles, "")

    def _find_end(self) -> tuple[Cell | None, float]:
        """The end's text, and by how much a time of day moves on if it is before the start."""
        ends = [self._given["end"]] if "end" in self._given else self._end_columns(self._time)
        if not (ends := ends or self._second_times()):
            return None, 0.0
        end, date = ends[0], self._given.get("end_date")
        self._taken.add(end)
        if date is None and self._kinds[end] != "moment":
            own = self._words[end] - _OF_TIME
            date = next((i for i in self._free() if self._is_day(i) and self._words[i] & own), None)
        if date is None and self._kinds[end] != "moment":
            date = next((i for i in self._named(_ENDS, ("date", "days")) if self._is_day(i)), None)
        cell = self._joined(end, date, self.end_roles, "end ")
        half_a_day = "AM or PM" in self.roles.values() and "end AM or PM" not in (
            self.end_roles.values()
        )
        return cell, 43200.0 if half_a_day else 86400.0

    def _second_times(self) -> list[int]:
        """Beside a time under an unusual header, one more of its kind is likely to be the end."""
        time, others = self._time, _OF_A_RECORD | _NOT_ACTUAL | _LENGTHS
        if "time" in self._given or plain(self._headers[time]) in _USUAL:
            return []
        found = [
            i
            for i in self._free()
            if i > time
            and self._kinds[i] == self._kinds[time]
            and self._cells[i] != self._cells[time]
            and (self._kinds[i] in ("moment", "clock", "epoch") or self._words[i] & _OF_TIME)
            and not (self._words[i] | self._words[time]) & others
        ]
        return found if len(found) == 1 else []

    def _is_an_end(self, i: int) -> bool:
        return bool(self._words[i] & (_ENDS - _EITHER_END)) and not self._words[i] & _STARTS

    def _find_length(self) -> int | None:
        kinds: tuple[Kind, ...] = ("number", "fraction", "clock", "text", "days")
        found = [
            i
            for i in self._named(_LENGTHS, kinds)
            if all(any(map(str.isdigit, cell)) for cell in self._cells[i][:1])
            and self._words[i] <= _VOCABULARY | {"total", "sec", "h", "std"}
        ]
        found += [
            i
            for i in self._free()
            if self._words[i] & _OF_A_REPAIR
            and self._kinds[i] in ("number", "fraction")
            and unit_of(self._headers[i])
            and not self._words[i] & _NOT_ACTUAL
        ]
        length = self._given.get("duration", found[0] if found else None)
        if length is not None:
            self.end_roles[length] = "duration"
        return length

    def _find_unit(self) -> int | None:
        """The column just after the duration, if it names the unit of each row's."""
        if self._length is None or (i := self._length + 1) not in self._free():
            return None
        if not (self._cells[i] and all(map(unit_named, self._cells[i]))):
            return None
        self.end_roles[i] = "unit"
        return i

    def doubts(self) -> list[str]:
        """What the order of the first rows says against their dates and times of day."""
        if "date" not in (column := {role: i for i, role in self.roles.items()}):
            return []
        clocks = ((row[column["date"]], CLOCK.fullmatch(row[self._time])) for row in self._sample)
        hours = [(day, int(clock[1])) for day, clock in clocks if clock and not clock[5]]
        steps = [(a, b) for (day, a), (same, b) in pairwise(hours) if day == same and a != b]
        falls = [(a, b) for a, b in steps if b < a]
        if not falls or "AM or PM" in column:
            return []
        if all(1 <= hour <= 12 for _, hour in hours) and any(a == 12 and b < 3 for a, b in falls):
            return ["Check the times: they go from 12 to 1, and no column says AM or PM."]
        if all(a >= 20 and b < 5 for a, b in falls):
            return [
                "Check the dates: the times pass midnight, but the date stays. mowd takes it for "
                "the calendar's day, so a night shift's date puts those rows a day early."
            ]
        return []

    def _free(self) -> list[int]:
        return [i for i in range(len(self._headers)) if i not in self._taken]

    def _usual(self, role: str) -> int | None:
        found = find_roles(self._headers, {role: TIME_HEADERS[role]}).get(role)
        return None if found in self._taken else found

    def _named(
        self, words: Collection[str], kinds: Sequence[Kind], *, strictly: bool = False
    ) -> list[int]:
        """The free columns of these kinds with one of the words, the likeliest first."""
        found = [
            i
            for i in self._free()
            if self._kinds[i] in kinds
            and not self._words[i].isdisjoint(words)
            and not self._words[i] & _NOT_ACTUAL
            and (
                self._words[i] <= _VOCABULARY
                or not (strictly or self._kinds[i] in ("number", "fraction", "days"))
                or words is _LENGTHS
            )
        ]
        return sorted(
            found, key=lambda i: (not self._words[i] <= _VOCABULARY, kinds.index(self._kinds[i]))
        )

    def _end_columns(self, start: int) -> list[int]:
        told = bool(self._words[start] & _STARTS)
        plain_numbers = self._kinds[start] in ("number", "fraction", "days")
        kinds = [k for k in _TIMES if k != "date" and (plain_numbers or k != "number")]
        # Beside "Start", a "Stop" is the end. Otherwise it is the stop's start.
        words = _ENDS | {"stop", "stopped"} if told else _ENDS
        if plain_numbers:
            words -= {"in", "out", "on", "off", "up", "to", "completed", "finished"}
        found = self._named(words, kinds, strictly=plain(self._headers[start]) in _USUAL)
        found = [i for i in found if i != start and not self._words[i] & (_STARTS - {"on"})]
        found = [i for i in found if self._words[i] & _ENDS or not self._words[i] & _MEASURES]
        if not found and self._headers[start].isdecimal():
            found = [i for i in self._free() if i > start and self._kinds[i] in ("moment", "clock")]
        return sorted(found, key=lambda i: (self._is_day(i), not self._words[i] & _ENDS))

    def _is_day(self, i: int) -> bool:
        whole = self._kinds[i] == "days" and all(cell.isdecimal() for cell in self._cells[i])
        return self._kinds[i] == "date" or (whole and bool(self._words[i] & _OF_A_DATE))

    def _clock_beside(self, date: int, others: frozenset[str]) -> int | None:
        free = [i for i in self._free() if not self._words[i] & (others | _LENGTHS | _NOT_ACTUAL)]
        found = [i for i in free if self._kinds[i] == "clock"] or [
            i
            for i in free
            if (self._kinds[i] == "fraction" and self._kinds[date] == "days")
            or (self._words[i] & (_OF_TIME | _STARTS) and self._is_coded_clock(i))
        ]
        return min(found, key=lambda i: (not self._words[i] & _STARTS, abs(i - date)), default=None)

    def _date_beside(self, clock: int, others: frozenset[str]) -> int | None:
        if self._kinds[clock] not in ("clock", "text") and not self._is_coded_clock(clock):
            return None
        usual = self._usual("date")
        free = [i for i in self._free() if not self._words[i] & (others | _NOT_ACTUAL)]
        found = [i for i in free if self._is_day(i)] or [
            i for i in free if self._kinds[i] == "days" and self._kinds[clock] != "number"
        ]
        return min(
            found,
            key=lambda i: (not self._words[i] & _STARTS, i != usual, abs(i - clock)),
            default=usual if self._kinds[clock] in ("clock", "text", "fraction") else None,
        )

    def _is_coded_clock(self, i: int) -> bool:
        """Whether it holds times of day as fractions of a day, or as digits with no colon."""
        return self._kinds[i] == "fraction" or bool(_clock_digits(self._cells[i]))

    def _holds_days(self, i: int) -> bool:
        """Whether numbers such as 46097.25 are surely a spreadsheet's days, and not seconds."""
        if self._kinds[i] != "days" or self._settings.time_unit or self._settings.start_time:
            return False
        fine = {cell for cell in self._cells[i] if re.fullmatch(r"\d{5}[.,]\d{6,}", cell)}
        on_seconds = all(spreadsheet_date(_number(cell)).microsecond == 0 for cell in fine)
        return bool(self._words[i] & _OF_A_DATE) or (len(fine) > 2 and on_seconds)

    def _joined(self, time: int, date: int | None, roles: dict[int, str], of: str) -> Cell:
        halves = [i for i in self._free() if self._kinds[i] == "half"]
        half = min(halves, key=lambda i: (i < time, abs(i - time)), default=None)
        half = half if of else self._given.get("am_pm", half)
        zones = [i for i, kind in enumerate(self._kinds) if kind == "zone"]
        zone = next((i for i in zones if self._words[i] & _OF_A_ZONE), None)
        named = {"date": date, "time": time, "AM or PM": half, "zone": None if of else zone}
        roles |= {i: f"{of}{role}" for role, i in named.items() if i is not None}
        self._taken |= roles.keys()
        header = self._headers[time]
        utc = "utc" in remark(header) or plain(header).startswith("utc")
        shares_date = bool(of) and "date" in self.roles.values()
        digits = _clock_digits(self._cells[time]) or _clock_digits(self._cells[self._time])
        coded = (date is not None or shares_date) and bool(digits or self._is_coded_clock(time))
        days = self._holds_days(time) or (bool(of) and self._holds_days(self._time))
        whole = self._kinds[time] != "clock" and not (coded or days or utc or of)
        if whole and (date, half, zone) == (None, None, None):
            return lambda cells: cells[time]

        def cell(cells: list[str]) -> str:
            text = _NO_DAY.sub("", cells[time])
            if text.lower() in MISSING:
                return ""
            if coded:
                text = _as_clock(text, digits)
            elif days and _cell_kind(text) == "days":
                text = spreadsheet_date(_number(text)).isoformat()
            if half is not None and cells[half] and not text[-1].isalpha():
                text = f"{text} {plain(cells[half])}"
            if date is not None and ":" in text[:3]:
                if not cells[date] and not of:
                    raise ValueError(f"has no date in {quoted(self._headers[date])}")
                text = f"{_as_date(cells[date])} {text}".lstrip()
            if _NO_ZONE.search(text) and (utc or zone is not None):
                return f"{text}Z" if zone is None else f"{text} {cells[zone]}"
            return text

        return cell

    @staticmethod
    def _from_parts(parts: Mapping[str, int]) -> Cell:
        def cell(cells: list[str]) -> str:
            got = {role: cells[i].zfill(2) for role, i in parts.items()}
            return "{year}-{month}-{day} {hour}:{minute}:{second}".format_map(
                {"second": "00"} | got
            )

        return cell


_USUAL = frozenset(TIME_HEADERS["time"])
_MEASURES = _LENGTHS - {"downtime"}
_OF_A_DATE = word_set("date datetime day datum fecha data tag jour")
_OF_A_REPAIR = word_set("repair ttr down stop stoppage breakdown outage stillstand ausfall")
_OF_A_ZONE = word_set("zone timezone tz offset utc zeitzone")


def _header_words(header: str) -> frozenset[str]:
    """Its words, with those such as "starttime" and "Endzeit" taken apart."""
    found = set()
    for word in tokens(header):
        cuts = ((word[:n], word[n:].lstrip("s")) for n in range(2, min(len(word) - 1, 30)))
        pair = next((pair for pair in cuts if _VOCABULARY.issuperset(pair)), None)
        found |= {word} if word in _VOCABULARY or pair is None else set(pair)
    return frozenset(found)


def _kind(cells: list[str]) -> Kind:
    """What most of a column's cells are."""
    counts = Counter(map(_cell_kind, cells))
    if counts["moment"]:
        counts["moment"] += counts.pop("date", 0)  # Midnight is a time too.
    if counts["number"]:
        counts["number"] += counts.pop("fraction", 0) + counts.pop("days", 0)
    kind, count = max(counts.items(), key=lambda item: item[1], default=("empty", 0))
    return kind if count >= 0.6 * len(cells) else "text"


def _cell_kind(cell: str) -> Kind:
    text = _NO_DAY.sub("", " ".join(cell[:60].split()))
    if _GROUPED_EPOCH.fullmatch(text):
        return "epoch"
    if _NUMBER.fullmatch(text) and not _PATTERNS["date"].fullmatch(text):
        number = _number(text)
        if number < 1 or is_spreadsheet_date(number):
            return "fraction" if number < 1 else "days"
        return "epoch" if number > 9e8 else "number"
    return next((kind for kind, found in _PATTERNS.items() if found.fullmatch(text)), "text")


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _ungrouped(cell: str) -> str:
    """A count of days such as "46,097", as plain digits."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    return text[:2] + text[3:] if _GROUPED_DAYS.fullmatch(text) else text


def _as_date(cell: str) -> str:
    cell = _ungrouped(cell)
    if len(cell) == 8 and cell.isdecimal():
        return f"{cell[:4]}-{cell[4:6]}-{cell[6:]}"
    if cell[:5].isdecimal() and _cell_kind(cell) == "days":
        return spreadsheet_date(int(_number(cell))).date().isoformat()
    return _MIDNIGHT.sub("", cell)


def _clock_digits(cells: list[str]) -> int:
    """6 for times of day such as 61500 or 6.15.00, 4 for 0615 or 6.15, and 0 for other cells.

    A few such numbers could as well be seconds or hours. Many would not all be valid times.
    """
    if not cells or not all(re.fullmatch(r"\d{1,6}|\d\d?(\.\d\d){1,2}", cell) for cell in cells):
        return 0
    bare = [cell.replace(".", "") for cell in cells]
    digits = 6 if max(map(len, bare)) > 4 else 4
    valid = all(re.fullmatch(r"(2[0-4]|[01]\d)([0-5]\d)+", cell.zfill(digits)) for cell in bare)
    telling = any(len(cell) == 6 or (len(cell) == digits and cell[0] == "0") for cell in bare)
    return digits * (valid and (telling or len({cell[-2:] for cell in bare}) >= 12))


def _as_clock(cell: str, digits: int) -> str:
    if digits and (bare := cell.replace(".", "")).isdecimal() and len(bare) <= digits:
        return ":".join(re.findall("..", bare.zfill(digits)))
    if _cell_kind(cell) == "fraction":
        return spreadsheet_date(_number(cell)).time().isoformat()
    return cell
