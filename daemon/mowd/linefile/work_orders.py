"""The [work_orders] section: orders from a maintenance system, and their way back."""

from typing import Literal

from pydantic import Field, field_validator

from mowd.linefile.base import Duration, RelativePath
from mowd.linefile.connections import TlsSettings, check_url
from mowd.payloads import ReportStatus

OrderField = Literal["id", "machine", "duration", "title", "priority", "due", "skill", "people"]
ReportColumn = Literal[
    "id", "machine", "title", "status", "planned_start", "planned_end", "actual_start",
    "actual_end", "actual_date", "actual_hours", "by", "note", "origin",
]  # fmt: skip


class WorkOrderSettings(TlsSettings):
    """The [work_orders] section: where open orders are fetched, and how results go back."""

    url: str | None = None
    """Gives all open orders, as CSV, xlsx or JSON."""
    url_file: RelativePath | None = None
    """By default the credential work_orders-url, or else $MOWD_WORK_ORDERS_URL."""
    url_env: str | None = None
    every: Duration = Field(default=300.0, ge=1)
    """How often the orders are fetched."""
    token_file: RelativePath | None = None
    """By default the credential work_orders-token, or else $MOWD_WORK_ORDERS_TOKEN."""
    token_env: str | None = None
    token_scheme: str = Field(default="Bearer", pattern=r"^[A-Za-z][\w-]*$")
    """The word before the token in the Authorization header."""
    columns: dict[OrderField, str] = Field(default_factory=dict)
    """The system's name for a field, where mowd does not know it."""
    duration: Duration | None = Field(default=None, gt=0)
    """For an order that has none."""
    post_url: str | None = None
    """Where each change to a job is posted, with a signature."""
    secret_file: RelativePath | None = None
    """The key. By default the credential work_orders-secret, or $MOWD_WORK_ORDERS_SECRET."""
    secret_env: str | None = None
    export_columns: dict[str, ReportColumn] = Field(default_factory=dict)
    """The export's headers, each with what it holds. By default all, under mowd's names."""
    export_statuses: dict[ReportStatus, str] = Field(default_factory=dict)
    """The system's word for a status."""

    @field_validator("url", "post_url")
    @classmethod
    def _a_server(cls, url: str | None) -> str | None:
        return url and check_url(url, ("http", "https"))
