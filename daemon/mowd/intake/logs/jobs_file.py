"""A maintenance system's export of jobs, as CSV or xlsx. docs/logs.md lists the headers."""

import contextlib
import re
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mowd.errors import InputError
from mowd.intake.logs.headers import find_roles, listed, plain, remark, spelled_as
from mowd.intake.logs.numbers import MISSING, SECONDS_IN, NumberReader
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
_DURATIONS += "estimate planned plannedduration plannedtime timeestimate estimatedlabor estlabor"
_SPELLINGS = {
    "id": "workorder workorderid workordernumber workorderno wo wonum wonumber wono woid job jobid "
    "jobnumber jobno order ordernumber orderno id ticket taskid",
    "machine": "machine machinename asset assetname assetnum assetid assetnumber assetno assettag "
    "equipment equipmentname equipmentid equipmentnumber machineid station functionallocation",
    "duration": " ".join(f"{word}{unit}" for word in _DURATIONS.split() for unit in _UNITS)
    + " hours hrs minutes",
    "title": "title description shortdescription shorttext summary task taskdescription name",
    "priority": "priority wopriority prio",
    "due": "due duedate dueby dueon datedue deadline targetfinish targetdate targcompdate "
    "requiredby requireddate",
    "interval": " ".join(f"{word}{unit}" for word in ("interval", "frequency") for unit in _UNITS),
    "interval_parts": "intervalparts",
    "skill": "skill craft trade",
    "people": "people crewsize persons workers technicians headcount numberofpeople",
    "status": "status wostatus workorderstatus",
}
_CLOSED = ("clos", "comp", "done", "can", "finished", "teco", "clsd")
_TOTALS = ("", "total", "grandtotal", "sum")
_PRIORITIES = {
    "emergency": 1, "critical": 1, "urgent": 1, "high": 2, "medium": 3, "normal": 3, "routine": 3,
    "low": 4,
}  # fmt: skip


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
        for number, cells in table.rows:
            closed = "status" in roles and plain(cells[roles["status"]]).startswith(_CLOSED)
            total = not cells[roles["machine"]] and plain(cells[roles["id"]]) in _TOTALS
            if not (closed or total):
                rows.append((number, cells))
            if len(rows) > MOST_JOBS:
                raise InputError(f"{path} has over {MOST_JOBS:,} open jobs; export fewer")
    roles.pop("status", None)
    reader = _CellReader(config, settings, table.delimiter)
    # One date or number may show how all the others are to be read.
    for _, cells in rows:
        for role, i in roles.items():
            with contextlib.suppress(ValueError):
                reader.read(role, cells[i], table.headers[i])

    jobs = []
    places = dict.fromkeys((job.id for job in config.job), "the line file")
    for number, cells in rows:
        given = {role: (cells[i], table.headers[i]) for role, i in roles.items()}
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


class _CellReader:
    def __init__(self, config: Config, settings: LogSettings, delimiter: str | None) -> None:
        self._machines = list(config.machine_index)
        self._skills = sorted({skill for crew in config.crew for skill in crew.skills})
        self._numbers = NumberReader(settings.decimal)
        self._numbers.expect(delimiter)
        self._timestamps = TimestampReader(settings)

    def job(self, row: dict[str, tuple[str, str]]) -> tuple[JobSettings | None, list[str]]:
        """The job in the cells and headers of a row's roles, or else what is wrong with them."""
        keys, faults = {}, []
        for role, (cell, header) in row.items():
            if cell.lower() in MISSING and cell not in self._machines:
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
                if name := spelled_as(cell, self._machines):
                    return name
                fix = suggest(cell, self._machines)
                raise ValueError(f"is not a machine of this line; {fix}")
            case "duration" | "interval":
                return self._numbers.duration(cell, _unit(header))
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
        return cell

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


def _unit(header: str) -> float | None:
    """The seconds in the unit that a header names, as "Estimated hours" and "EstHrs" do."""
    ending = re.search(r"(hours|hrs|minutes|mins|seconds|days)$", plain(header))
    return SECONDS_IN.get(remark(header)) or SECONDS_IN.get(ending[1] if ending else "")
