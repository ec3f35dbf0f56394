"""The line file as a whole."""

from functools import cached_property
from typing import Self

from pydantic import Field, model_validator

from mowd.linefile.advice import ActiveSettings, ForecastSettings, PassiveSettings
from mowd.linefile.base import Section
from mowd.linefile.calendar import CalendarSettings
from mowd.linefile.connections import (
    HttpSettings,
    InfluxSettings,
    MqttSettings,
    StoreSettings,
    WebhookSettings,
)
from mowd.linefile.inputs import InputSettings, SignalSettings
from mowd.linefile.jobs import CrewSettings, JobSettings, PlanSettings
from mowd.linefile.line import (
    MOST_MACHINES,
    MOST_PRODUCTS,
    BufferSettings,
    LineSettings,
    MachineSettings,
    ProductSettings,
    build_line,
)
from mowd.linefile.log import LogSettings
from mowd.linefile.notify import NotifySettings, check_audiences
from mowd.linefile.policy import PolicySettings
from mowd.linefile.quality import QualitySettings
from mowd.linefile.work_orders import WorkOrderSettings
from mowd_models import Line


class Config(Section):
    """A mowd line file."""

    line: LineSettings
    machine: tuple[MachineSettings, ...] = Field(min_length=1, max_length=MOST_MACHINES)
    buffer: tuple[BufferSettings, ...] = Field(default=(), max_length=4 * MOST_MACHINES)
    product: tuple[ProductSettings, ...] = Field(default=(), max_length=MOST_PRODUCTS)
    passive: PassiveSettings = Field(default_factory=PassiveSettings)
    active: ActiveSettings = Field(default_factory=ActiveSettings)
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    policy: PolicySettings = Field(default_factory=PolicySettings)
    calendar: CalendarSettings = Field(default_factory=CalendarSettings)
    plan: PlanSettings = Field(default_factory=PlanSettings)
    crew: tuple[CrewSettings, ...] = ()
    job: tuple[JobSettings, ...] = ()
    quality: tuple[QualitySettings, ...] = ()
    input: InputSettings = Field(default_factory=InputSettings)
    signal: tuple[SignalSettings, ...] = ()
    log: LogSettings = Field(default_factory=LogSettings)
    mqtt: MqttSettings = Field(default_factory=MqttSettings)
    influxdb: InfluxSettings | None = None
    http: HttpSettings = Field(default_factory=HttpSettings)
    store: StoreSettings = Field(default_factory=StoreSettings)
    webhook: WebhookSettings | None = None
    notify: tuple[NotifySettings, ...] = ()
    work_orders: WorkOrderSettings | None = None

    @model_validator(mode="after")
    def _known_audiences(self) -> Self:
        shifts = [shift.name for shift in self.calendar.shift]
        check_audiences(self.notify, [crew.name for crew in self.crew], shifts)
        return self

    @cached_property
    def machine_index(self) -> dict[str, int]:
        return {machine.name: i for i, machine in enumerate(self.machine)}

    @cached_property
    def buffer_index(self) -> dict[str, int]:
        return {buffer.name: i for i, buffer in enumerate(self.buffer)}

    @cached_property
    def model(self) -> Line:
        """The line as the models take it."""
        return build_line(self.line, self.machine, self.buffer, self.product)

    @property
    def crew_count(self) -> int | None:
        """How many machines can be maintained at once, or None for no limit."""
        return sum(crew.size for crew in self.crew) or None

    @cached_property
    def active_method(self) -> str:
        """The method of the active windows, with "auto" settled."""
        if self.active.method != "auto":
            return self.active.method
        bernoulli = any(m.reliability is not None for m in self.machine)
        longer_stops = any(m.mtbf is not None for m in self.machine)
        return "bernoulli" if bernoulli and self.model.plain and not longer_stops else "forecast"
