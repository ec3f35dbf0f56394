"""The [[notify]] tables: who is told of failures and warnings, through Apprise."""

import re
from collections.abc import Sequence
from typing import Literal, get_args

from pydantic import Field, field_validator

from mowd.linefile.base import Duration, RelativePath, Section, suggest
from mowd.linefile.connections import check_url

NoticeKind = Literal["failure", "job_window_collapsed", "quality_shift"]


class NotifySettings(Section):
    """A [[notify]] table: one place to which messages for people are sent."""

    name: str = Field(min_length=1, max_length=100)
    url: str | None = None
    """An Apprise URL. Where it holds a secret, as most do, use `url_file` or `url_env`."""
    url_file: RelativePath | None = None
    """By default the credential notify_NAME-url, or else $MOWD_NOTIFY_NAME_URL."""
    url_env: str | None = None
    crew: str | None = None
    """Only what concerns this crew: its jobs and, with `per_repair`, the repairs."""
    shifts: tuple[str, ...] = ()
    """Only during these shifts. By default always."""
    kinds: tuple[NoticeKind, ...] = get_args(NoticeKind)
    """What is sent. `running_during_job` goes to every [[notify]], at any hour."""
    after: Duration = 0.0
    """How long a failure must have lasted before it is told of."""
    link: str | None = None
    """The board's address, to end each message with."""

    @field_validator("url")
    @classmethod
    def _no_password(cls, url: str | None) -> str | None:
        if url and re.search(r"://[^/@]*:[^/@]*@|[?&]pass(word)?=", url):
            raise ValueError(
                "holds a password; put the whole URL in a file, and name it in url_file"
            )
        return url

    @field_validator("link")
    @classmethod
    def _a_page(cls, link: str | None) -> str | None:
        return link and check_url(link, ("http", "https"))


def check_audiences(
    tables: Sequence[NotifySettings], crews: Sequence[str], shifts: Sequence[str]
) -> None:
    """Raises ValueError if a table has another's name, or names an unknown crew or shift."""
    for table in tables:
        place = f"[[notify]] {table.name}"
        if sum(other.name == table.name for other in tables) > 1:
            raise ValueError(f"has {place} twice; give each a name of its own")
        named = [("crew", table.crew, crews), *(("shift", name, shifts) for name in table.shifts)]
        for kind, name, known in named:
            if name is not None and name not in known:
                fix = suggest(name, known) if known else f"the line has no {kind}s"
                raise ValueError(f'has no {kind} "{name}", which {place} names; {fix}')
