"""Loads a line file together with the job table and the studies that it names.

docs/line-file.md is the reference. The schema is in `mowd.linefile`.
"""

from functools import cache
from pathlib import Path
from typing import Any

from mowd.errors import InputError
from mowd.linefile import Config, loader
from mowd.linefile.base import LONGEST_DURATION
from mowd.linefile.jobs import MOST_JOBS

__all__ = ["Config", "load_config", "parse_config"]


def load_config(path: str | Path) -> Config:
    """Read a line file. Raises InputError with every problem in it."""
    return _with_jobs(loader.read_line_file(Path(path)), Path(path))


def parse_config(raw: dict[str, Any], path: Path = Path("line file")) -> Config:
    """As `load_config`, from the file's tables. Relative paths count from the folder of `path`."""
    return _with_jobs(loader.parse_config(raw, path), path)


def _with_jobs(config: Config, path: Path) -> Config:
    """The line file at `path`, with the jobs of its `jobs_file` and its studies' intervals."""
    jobs, interval = [], cache(_interval)
    for job in config.job:
        try:
            found = {"interval_running": interval(job.interval_from)} if job.interval_from else {}
        except InputError as error:
            raise InputError(f"{path}: [[job]] {job.id}, interval_from: {error}") from None
        jobs.append(job.model_copy(update=found))
    if config.plan.jobs_file:
        from mowd.intake.logs.jobs_file import read_jobs

        try:
            # The tables of a line that was loaded before hold the file's jobs already.
            listed = read_jobs(config.plan.jobs_file, config.model_copy(update={"job": ()}))
            known = [job.model_dump() for job in listed]
            jobs = [job for job in jobs if job.model_dump() not in known]
            if {job.id for job in jobs} & {job.id for job in listed}:
                read_jobs(config.plan.jobs_file, config)  # It names the rows that clash.
            jobs += listed
        except InputError as error:
            raise InputError(f"{path}: [plan], jobs_file: {error}") from None
    if len(jobs) > MOST_JOBS:
        raise InputError(
            f"{path} has {len(jobs):,} jobs, and a plan holds {MOST_JOBS:,}; list only those of "
            "the coming weeks"
        )
    return config.model_copy(update={"job": tuple(jobs)}) if jobs else config


def _interval(study: Path) -> float:
    from mowd.studies import maintenance_interval

    seconds = float(round(maintenance_interval(study)))
    if not 0 < seconds <= LONGEST_DURATION:
        raise InputError(f"{study} gives an interval of {seconds:g} s; check its time_unit")
    return seconds
