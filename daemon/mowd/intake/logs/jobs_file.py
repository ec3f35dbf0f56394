"""A maintenance system's export of jobs, as CSV or xlsx. docs/logs.md lists the headers."""

import contextlib
import logging
import re
from collections.abc import Iterable
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mowd.common.wording import counted
from mowd.errors import InputError
from mowd.intake.logs.headers import find_roles, listed, plain, spelled_as, tidy_text, tokens
from mowd.intake.logs.job_status import is_open
from mowd.intake.logs.numbers import MISSING, NumberReader, unit_named, unit_of
from mowd.intake.logs.rows import quoted
from mowd.intake.logs.source import open_source
from mowd.intake.logs.tables import Cells, open_table
from mowd.intake.logs.timestamps import TimestampReader, is_spreadsheet_date, spreadsheet_date
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.linefile.jobs import JobSettings
from mowd.linefile.log import LogSettings

MOST_JOBS = 10_000

_UNITS = ("", "hours", "hrs", "h", "minutes", "mins", "min", "seconds", "s", "days")
_DURATIONS = "duration estimatedduration estduration estdur estimated est estimatedtime esttime "
_DURATIONS += "estimate planned plannedduration plannedtime timeestimate estimatedlabor estlabor "
_DURATIONS += "normalduration work dauer normaldauer arbeit duree duracion durata"
_SPELLINGS = {
    "id": "workorder workorderid workordernumber workorderno wo wonum wonumber wono woid job jobid "
    "jobnumber jobno order ordernumber orderno id ticket taskid auftrag auftragsnummer "
    "ordre orden ordine",
    "machine": "machine machinename asset assetname assetnum assetid assetnumber assetno assettag "
    "equipment equipmentname equipmentid equipmentnumber machineid station functionallocation "
    "functionalloc maschine anlage technischerplatz equipement equipo maquina macchina",
    "duration": " ".join(f"{word}{unit}" for word in _DURATIONS.split() for unit in _UNITS)
    + " hours hrs minutes",
    "title": "title description shortdescription shorttext summary task taskdescription name "
    "kurztext beschreibung libelle descripcion descrizione",
    "priority": "priority wopriority prio prioritat priorite prioridad priorita",
    "due": "due duedate dueby dueon datedue deadline targetfinish targetdate targcompdate "
    "requiredby requireddate basicfinishdate basicfindate eckendtermin termin fallig falligam "
    "echeance vencimiento scadenza",
    "interval": " ".join(f"{word}{unit}" for word in ("interval", "frequency") for unit in _UNITS),
    "interval_parts": "intervalparts",
    "skill": "skill craft trade",
    "people": "people crewsize persons workers technicians headcount numberofpeople",
}
_STATUS = frozenset(("status", "state", "statut", "etat", "estado", "stato", "zustand"))
_OF_THE_JOB = frozenset(
    "wo work order job task system sys user current code description text auftrag auftrags "  # noqa: SIM905
    "anwender systeme sistema workorder".split()
)
_TOTALS = ("", "total", "grandtotal", "sum")
_PRIORITIES = {
    "emergency": 1, "critical": 1, "urgent": 1, "high": 2, "medium": 3, "normal": 3, "routine": 3,
    "low": 4,
    "sehrhoch": 1, "veryhigh": 1, "hoch": 2, "mittel": 3, "niedrig": 4,
}  # fmt: skip

log = logging.getLogger(__name__)


def read_jobs(
    path: Path,
    config: Config,
    columns: dict[Any, str] | None = None,
    duration: float | None = None,
    set_aside: list[str] | None = None,
) -> tuple[JobSettings, ...]:
    """The open jobs in a table. Raises InputError with every bad row, unless they are `set_aside`.

    `columns` gives some roles their headers. `duration` is for a job that has none.
    """
    spellings = {role: words.split() for role, words in _SPELLINGS.items()}
    settings = LogSettings(**config.log.model_dump(include={"date_order", "decimal", "encoding"}))
    problems: list[tuple[int, str]] = []
    with open_source(path) as source:
        known = {word for words in spellings.values() for word in words}
        table = open_table(source, settings, known, lambda *problem: problems.append(problem))
        try:
            roles = find_roles(table.headers, spellings, columns)
        except ValueError as error:
            raise InputError(f"{path} {error}") from None
        for role, example in ("id", "work order"), ("machine", "asset"), ("duration", "hours"):
            if role not in roles and not (role == "duration" and duration):
                raise InputError(
                    f"{path} has no {role} column among {listed(table.headers)}; head one "
                    f'"{role}" or "{example}"'
                )
        rows: list[Cells] = []
        statuses = _Statuses(table.headers, config.log)
        for number, cells in table.rows:
            closed = statuses.is_open(cells) is False
            total = not cells[roles["machine"]] and plain(cells[roles["id"]]) in _TOTALS
            if not (closed or total):
                rows.append((number, cells))
            if len(rows) > MOST_JOBS:
                raise InputError(f"{path} has over {MOST_JOBS:,} open jobs; export fewer")
    reader = _CellReader(config, settings, table.delimiter)
    rows = _of_this_line(rows, roles["machine"], reader, path)
    statuses.warn(path, rows)
    # One date or number may show how all the others are to be read.
    for _, cells in rows:
        for role, i in roles.items():
            with contextlib.suppress(ValueError):
                reader.read(role, cells[i], table.headers[i])

    jobs = []
    # SAP gives each row's unit in the column after its duration.
    unit = roles.get("duration", len(table.headers)) + 1
    places = dict.fromkeys((job.id for job in config.job), "the line file")
    for number, cells in rows:
        given = {role: (cells[i], table.headers[i]) for role, i in roles.items()}
        if unit < len(cells) and unit not in roles.values() and unit_named(cells[unit]):
            given["duration"] = cells[unit - 1], f"{table.headers[unit - 1]} ({cells[unit]})"
        if duration and given.get("duration", ("",))[0].lower().strip("0.,") in ("", *MISSING):
            given["duration"] = f"{duration:g}s", "duration"
        job, faults = reader.job(given)
        if job and places.setdefault(job.id, f"row {number}") != f"row {number}":
            faults.append(f"{quoted(job.id)} is also in {places[job.id]}; give each job its own id")
        if job and config.crew:
            able = [c.size for c in config.crew if job.skill is None or job.skill in c.skills]
            if not able:
                faults.append(
                    f"no crew has the skill {quoted(job.skill)}; add it to a crew's skills"
                )
            elif job.people > max(able):
                faults.append(f"no crew that can do it has {job.people} people; lower the number")
        problems += [(number, fault) for fault in faults]
        jobs += [job] if job and not faults else []
    if set_aside is not None:
        set_aside += [f"row {number}: {problem}" for number, problem in sorted(problems)]
    elif problems:
        count = "1 problem" if len(problems) == 1 else f"{len(problems)} problems"
        lines = "".join(f"\n  row {number}: {problem}" for number, problem in sorted(problems))
        raise InputError(f"{path} has {count}:{lines}")
    return tuple(jobs)


class _Statuses:
    """Reads the status columns. SAP has two: the system's and the user's."""

    def __init__(self, headers: list[str], settings: LogSettings) -> None:
        self._columns = [i for i, header in enumerate(headers) if _is_status(header)]
        self._given = {plain(word): True for word in settings.open_statuses}
        self._given |= {plain(word): False for word in settings.closed_statuses}

    def is_open(self, cells: list[str]) -> bool | None:
        """None if no column has a word that is known."""
        words = [cells[i] for i in self._columns if cells[i].lower() not in MISSING]
        given = {self._given.get(w) for cell in words for w in (plain(cell), *tokens(cell))}
        verdicts = given - {None} or set(map(is_open, words))
        return False if False in verdicts else True if True in verdicts or not words else None

    def warn(self, path: Path, rows: list[Cells]) -> None:
        unknown = [row for row in rows if self.is_open(row[1]) is None]
        if words := [cells[i] for _, cells in unknown for i in self._columns if cells[i]]:
            log.warning(
                "%s: is a job with the status %s still to be done? The status is not known, so "
                "such jobs count as open (%s). Answer under [log], as closed_statuses = [%s] or "
                "open_statuses = [%s]",
                *(path, listed(list(dict.fromkeys(words))), _numbers(unknown)),
                *[quoted(words[0])] * 2,
            )


def _is_status(header: str) -> bool:
    """Such as "System status" or "WOSTATUS", but not "Asset status" or "Status date"."""
    others = set(tokens(header)) - _OF_THE_JOB
    joined = any(plain(header) == of + word for of in _OF_THE_JOB for word in _STATUS)
    return joined or (bool(others) and others <= _STATUS)


def _of_this_line(rows: list[Cells], asset: int, reader: "_CellReader", path: Path) -> list[Cells]:
    """A maintenance system exports the jobs of the whole plant."""
    ours = {cell: bool(reader.machine(cell)) for cell in {cells[asset] for _, cells in rows}}
    if others := [row for row in rows if not ours[row[1][asset]]]:
        names = list(dict.fromkeys(cells[asset] for _, cells in others))
        hints = ((name, suggest(name, reader.machines)) for name in names[:20])
        hint = next((f" For {quoted(n)}, {fix}" for n, fix in hints if fix.startswith("did")), "")
        log.warning(
            "%s: left out %s for %s, which is no machine of this line (%s). [input] names can "
            "give a machine a second name.%s",
            *(path, counted(len(others), "row"), listed(names), _numbers(others), hint),
        )
    return [row for row in rows if ours[row[1][asset]]]


def _numbers(rows: Iterable[Cells]) -> str:
    numbers = [str(number) for number, _ in rows]
    return f"row{'s' * (len(numbers) > 1)} {', '.join(numbers[:10])}{', ...' * (len(numbers) > 10)}"


class _CellReader:
    def __init__(self, config: Config, settings: LogSettings, delimiter: str | None) -> None:
        self.machines = list(config.machine_index)
        others = config.input.names.items()
        self._names = {theirs: ours for theirs, ours in others if ours in config.machine_index}
        self._skills = sorted({skill for crew in config.crew for skill in crew.skills})
        self._numbers = NumberReader(settings.decimal)
        self._numbers.expect(delimiter)
        self._timestamps = TimestampReader(settings)

    def machine(self, cell: str) -> str | None:
        """The line file's name for an asset, if it is one of the line's machines."""
        return spelled_as(cell, self.machines) or self._names.get(
            spelled_as(cell, self._names) or ""
        )

    def job(self, row: dict[str, tuple[str, str]]) -> tuple[JobSettings | None, list[str]]:
        """The job in the cells and headers of a row's roles, or else what is wrong with them."""
        keys, faults = {}, []
        for role, (cell, header) in row.items():
            if cell.lower() in MISSING and not (role == "machine" and self.machine(cell)):
                faults += [f"{header} is empty"] if role in ("id", "machine", "duration") else []
                continue
            try:
                keys[role] = self.read(role, cell, header)
            except ValueError as error:
                said = str(error).startswith('"')
                faults.append(f"{header} {error}" if said else f"{header} {quoted(cell)} {error}")
        if faults:
            return None, faults
        try:
            return JobSettings(**keys), []
        except ValidationError as invalid:
            rules = {
                str(e["loc"][0]): e["msg"].replace("Input should", "must") for e in invalid.errors()
            }
            return None, [f"{row[r][1]} {quoted(row[r][0])} {rule}" for r, rule in rules.items()]

    def read(self, role: str, cell: str, header: str) -> Any:
        """A cell as the value of a job's key. Raises ValueError."""
        match role:
            case "machine":
                return self.machine(cell)
            case "duration" | "interval":
                return self._numbers.duration(cell, unit_of(header))
            case "priority":
                if digits := re.match(r"[Pp]? ?(\d{1,9})\b", cell):
                    return int(digits[1])
                if plain(cell) not in _PRIORITIES:
                    raise ValueError(
                        f"is no priority; write a number, or {suggest(cell, _PRIORITIES)}"
                    )
                return _PRIORITIES[plain(cell)]
            case "people" | "interval_parts":
                if not (whole := re.fullmatch(r"(\d{1,12})(\.0*)?", self._numbers.clean(cell))):
                    raise ValueError("is not a whole number")
                return int(whole[1])
            case "due":
                return self._due(cell)
            case "skill":
                return spelled_as(cell, self._skills) or cell
        return tidy_text(cell) if role == "title" else cell

    def _due(self, cell: str) -> datetime | date:
        """Without a zone it is the plant's time, as in the line file."""
        days = re.fullmatch(r"\d{5}([.,]\d+)?", cell) and float(cell.replace(",", "."))
        moment = (
            spreadsheet_date(days)
            if days and is_spreadsheet_date(days)
            else self._timestamps.moment(cell)
        )
        # A workbook does not tell a day from its midnight.
        return moment.date() if moment.tzinfo is None and moment.time() == time() else moment
