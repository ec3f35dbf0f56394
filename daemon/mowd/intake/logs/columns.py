"""What each column of a table holds, from its header and from its first rows."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from mowd.intake.logs.headers import column_of, find_roles, plain, tokens
from mowd.intake.logs.numbers import MISSING, NumberReader
from mowd.intake.logs.time_columns import PERIOD_HEADERS, TIME_HEADERS, TimeColumns
from mowd.intake.logs.words import STOP_WORDS, TRUTHS, flag_role, is_former, is_raised, word_list
from mowd.linefile.log import LogSettings

ASSET_HEADERS = word_list(
    "asset assetname assetid machine machinename machineid equipment station stationid device "
    "resource stationname resourceid resourcename equipmentid equipmentname machineno "
    "machinenumber stationno workcenter workcentre workstation workplace orgresource deviceid "
    "maschine anlage arbeitsplatz betriebsmittel poste maquina macchina equipement equipo"
)
PART_HEADERS = word_list(
    "part partid partno serial serialno serialnumber pallet palletid carrier carrierid "
    "workpiece workpieceid caseid rfid case caseconceptname unitid itemid werkstuck "
    "seriennummer"
)
SIGNALS = ("state", "level", "health", "quality")

_SPELLINGS = {
    role: words.split()
    for role, words in {
        "topic": "topic",
        "payload": "payload message msg",
        "signal": "signal signalname",
        "tag": "tag tagname tagpath tagid item dataitem variable metric point name",
        "value": "value val v wert",
        "quality": "quality qualitycode q",
        "expected_duration": "expectedduration expecteddurations expecteddurationmin",
        "reason": "reason stopreason downtimereason reasontext reasondescription cause stopcause "
        "faultreason failurereason grund storgrund stillstandsgrund ursache motif motivo causa "
        "causale reasoncode",
    }.items()
}
_ORDERS = "order orderid orderno ordernumber workorder job jobid lot lotid batch batchid auftrag"
_ACTIVITIES = "activity operation step process processstep task conceptname vorgang"
_TEXTS = "fault faulttext alarm alarmtext error errortext failure failuremode problem description "
_TEXTS += "message text meldung storung category faultcode errorcode comment comments remark"
_STATES = "state status machinestate machinestatus zustand etat estado stato"
_KINDS = "type stoptype downtimetype category kind class event eventtype mode art typ kategorie"
_OF_STOPS = frozenset(
    ("stop", "stoppage", "down", "downtime", "failure", "fault", "alarm", "breakdown", "repair")
)
_SCRAP = frozenset(("nok", "nio", "ng", "scrap", "scrapped", "reject", "rejected", "ausschuss"))

KNOWN_HEADERS = PERIOD_HEADERS.union(
    ASSET_HEADERS, PART_HEADERS, *TIME_HEADERS.values(), *_SPELLINGS.values()
)
"""The plain headers by which a table's header row is found."""


class TableColumns:
    """The roles of one table's columns. Raises ValueError, with the rest of a sentence."""

    def __init__(
        self,
        headers: list[str],
        sample: Sequence[list[str]],
        settings: LogSettings,
        numbers: NumberReader,
        is_asset: Callable[[str], bool],
    ) -> None:
        """`is_asset` says whether a cell names a machine or a buffer of the line."""
        self.headers, self._sample, self._is_asset = headers, sample, is_asset
        named = settings.columns.model_dump(exclude_none=True)
        self.given = {role: column_of(wanted, headers) for role, wanted in named.items()}
        self.times = TimeColumns(headers, sample, settings, numbers, self.given)
        self.numbered = all(map(str.isdecimal, headers))
        """Whether the table has no header."""
        self.roles = dict(self.given)
        self._find(_SPELLINGS)
        self._find_asset()
        if self.numbered:
            self._by_values("signal", lambda cell: plain(cell) in SIGNALS)
            if "signal" in self.roles and self.roles["signal"] + 1 < len(headers):
                self.roles.setdefault("value", self.roles["signal"] + 1)

    def cells(self, i: int) -> list[str]:
        """The first cells of a column that are not empty."""
        return [row[i] for row in self._sample if row[i].lower() not in MISSING]

    def free(self) -> list[int]:
        taken = {*self.roles.values(), *self.times.roles, *self.times.end_roles}
        return [i for i in range(len(self.headers)) if i not in taken]

    def state_column(self, is_state: Callable[[str], bool]) -> int | None:
        """The column that holds states, under a usual header or by its words."""
        if "value" in self.given or "state" in self.given:
            return self.given.get("state", self.given.get("value"))
        usual = self._spelled(f"{_STATES} {_KINDS}".split())
        worded = [i for i in self.free() if "running" in map(_meaning, self.cells(i))]
        value = [self.roles["value"]] if "value" in self.roles else []
        found = [i for i in (*value, *usual, *worded) if self._mostly(i, is_state)]
        return min(found, key=lambda i: is_former(self.headers[i]), default=None)

    def headed_state(self) -> int | None:
        return next(iter(self._spelled(_STATES.split())), None)

    def flags(self) -> dict[int, str]:
        """The columns of true and false, each with its role, such as "running" or "fault"."""
        named = {i: role for i in self.free() if (role := flag_role(_leaf(self.headers[i])))}
        return {i: role for i, role in named.items() if self._holds_flags(i, role)}

    def flags_by_asset(self) -> dict[str, dict[int, str]]:
        """The same, where each header begins with its machine, as "Saw_busy" does."""
        found: dict[str, dict[int, str]] = {}
        for i in self.free():
            for cut in re.finditer(r"[\s._:/-]+", header := self.headers[i]):
                name, role = header[: cut.start()], flag_role(header[cut.end() :])
                if role and self._is_asset(name) and self._holds_flags(i, role):
                    found.setdefault(name, {})[i] = role
        return found

    def _holds_flags(self, i: int, role: str) -> bool:
        """A code that is never 0 is the reason of a stop."""
        cells = self.cells(i)
        if not any(is_raised(cell, role) is False for cell in cells):
            return self._mostly(i, lambda cell: cell.lower() in TRUTHS)
        return self._mostly(i, lambda cell: is_raised(cell, role) is not None)

    def event_column(self, meaning: Callable[[str], str | None]) -> int | None:
        """The column that says of each row whether a part starts or finishes."""
        found = (i for i in self.free() if {"start", "finish"} <= set(map(meaning, self.cells(i))))
        return next(found, None)

    def lists_operations(self) -> bool:
        """Whether rows with a start and an end are work on parts, and not stops."""
        if "part" in self.given:
            return True
        times = {*self.times.roles, *self.times.end_roles}
        of_stops = any(
            not _OF_STOPS.isdisjoint(set(tokens(header)) - ({"stop"} if i in times else set()))
            for i, header in enumerate(self.headers)
        )
        work = self._spelled([*PART_HEADERS, *_ORDERS.split(), *_ACTIVITIES.split()])
        return bool(work) and not (of_stops or "reason" in self.roles)

    def find_for_parts(self, *, periods: bool) -> None:
        """Find the part's id. For operations also their result, and the machine by its work."""
        self._find({"part": [*PART_HEADERS, *(_ORDERS.split() if periods else ())]})
        if periods:
            self._find({"asset": _ACTIVITIES.split()})
            results = (i for i in self.free() if any(map(is_scrap, self.cells(i))))
            if (result := next(results, None)) is not None:
                self.roles["result"] = result

    def find_for_stops(self) -> None:
        """A stop's text is its reason, under more headers than in other tables."""
        if "reason" not in self.roles and "payload" in self.roles:
            self.roles["reason"] = self.roles.pop("payload")
        self._find({"reason": _TEXTS.split()})
        texts = [i for i in self.free() if self._mostly(i, lambda c: any(map(str.isalpha, c)))]
        if self.numbered and texts:
            self.roles.setdefault("reason", texts[0])

    def _spelled(self, words: Iterable[str]) -> list[int]:
        free = {i: (plain(self.headers[i]), plain(_leaf(self.headers[i]))) for i in self.free()}
        return list({i: None for word in words for i, forms in free.items() if word in forms})

    def _find(self, spellings: Mapping[str, Sequence[str]]) -> None:
        for role, words in spellings.items():
            free = self.free()
            found = find_roles([self.headers[i] for i in free], {role: words})
            if role in found:
                self.roles.setdefault(role, free[found[role]])
            elif role in ("reason", "part") and (nested := self._spelled(words)):
                self.roles.setdefault(role, nested[0])

    def _find_asset(self) -> None:
        """Of several columns, it is the one with the line's names, or else one that varies."""
        if "asset" in self.roles:
            return
        usual = self._spelled(ASSET_HEADERS)
        others = self.free()
        if "tag" in self.roles and "value" not in self.roles:
            others.append(self.roles["tag"])
        ours = [i for i in usual if any(map(self._is_asset, set(self.cells(i))))] or [
            i
            for i in others
            if self._mostly(i, lambda cell: not cell.isdecimal() and self._is_asset(cell))
        ]
        varied = [i for i in usual if len(set(self.cells(i))) > 1]
        if found := ours or varied or usual:
            self.roles["asset"] = found[0]
        elif self.numbered:
            self._by_values("asset", _is_name)

    def _by_values(self, role: str, fits: Callable[[str], bool]) -> None:
        if (i := next((i for i in self.free() if self._mostly(i, fits)), None)) is not None:
            self.roles.setdefault(role, i)

    def _mostly(self, i: int, fits: Callable[[str], bool]) -> bool:
        cells = self.cells(i)
        verdicts = {cell: fits(cell) for cell in set(cells)}
        return 2 * sum(verdicts[cell] for cell in cells) > len(cells)


def is_scrap(cell: str) -> bool:
    return plain(cell) in _SCRAP


def _is_name(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not _meaning(cell) and plain(cell) not in SIGNALS


def _meaning(cell: str) -> str | None:
    return STOP_WORDS.get(plain(cell))


def _leaf(header: str) -> str:
    """The last key of a path into nested JSON."""
    return header.rpartition(".")[2] or header
