"""The sections that describe the line itself: [line], [[machine]], [[buffer]] and [[product]]."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ConfigDict, Field, StrictInt, model_validator

from mowd.common.times import parse_duration
from mowd.linefile.base import Duration, MachineName, MachineNames, Name, Section
from mowd.linefile.policy import DegradationSettings
from mowd_models.line import Blocking, Buffer, Degradation, Line, Machine, Product, Puts, Takes

MOST_MACHINES = 2000
LARGEST_CAPACITY = 10_000
MOST_PRODUCTS = 1000


def _seconds_a_part(rate: str) -> float:
    """Of a rate such as "7200/h" or "30/5m"."""
    parts, _, span = rate.partition("/")
    with suppress(ValueError, ZeroDivisionError):
        span = re.sub(r"(?<=[hd])(ours?|r|ays?)$|(?<=min)utes?$|(?<=sec)onds?$", "", span.strip())
        seconds = parse_duration(span if span[:1].isdigit() else f"1{span or '?'}") / float(parts)
        if 0 < seconds < math.inf:
            return seconds
    raise ValueError('is not a rate; write parts and a time, such as "7200/h" or "120/min"')


def _rate(text: str) -> str:
    _seconds_a_part(text)
    return text


def _cycle_time_or_rate(schema: dict[str, Any]) -> None:
    schema["required"].remove("cycle_time")
    schema["oneOf"] = [{"required": ["cycle_time"]}, {"required": ["rate"]}]


class LineSettings(Section):
    """The [line] section: the line's name, and the rules for the whole line."""

    name: Name
    tick: Duration = Field(default=10.0, ge=0.1, le=3600)
    """How often the advice is calculated again."""
    blocking: Blocking = "after_service"
    """Whether a machine holds a finished part until there is room, or starts only with room."""
    bottleneck: MachineName | None = None
    """By default the slowest machine."""
    learn: bool = True
    """Whether values measured from the stream take over from this file's."""
    part_value: float | None = Field(default=None, gt=0, le=1e9)
    """What one lost part costs, in the plant's money."""
    currency: str = Field(default="", max_length=10)
    """The name of that money, such as "EUR"."""


class MachineSettings(Section):
    """A [[machine]] table: one machine's cycle time, failures and routing."""

    model_config = ConfigDict(json_schema_extra=_cycle_time_or_rate)

    name: Name
    cycle_time: Duration = Field(ge=0.01, le=86400)
    """The time from one part, or one batch, to the next."""
    rate: Annotated[str, AfterValidator(_rate)] | None = Field(default=None, exclude=True)
    """In place of cycle_time: the parts that it takes in a time, such as "7200/h"."""
    cycle_cv: float = Field(default=0.0, ge=0, le=3)
    """The cycle time's standard deviation over its mean."""
    mtbf: Duration | None = Field(default=None, gt=0)
    """Mean working time between failures. By default it never fails."""
    mttr: Duration | None = Field(default=None, gt=0)
    """Mean time to repair."""
    mttr_cv: float = Field(default=1.0, ge=0, le=10)
    """The repair time's standard deviation over its mean: 1 for exponential repairs."""
    reliability: float | None = Field(default=None, ge=0.01, le=1)
    """In place of mtbf and mttr: the chance to be up in a cycle."""
    degradation: DegradationSettings | None = None
    takes: Takes = "each"
    """A part from each buffer into it (assembly), or from any one (a merge)."""
    puts: Puts = "each"
    """A part into each buffer out of it, or into one: the emptiest, in turn, or by share."""
    batch: StrictInt = Field(default=1, ge=1, le=LARGEST_CAPACITY)
    """The parts that it takes, works on and puts together."""
    makes: StrictInt | None = Field(default=None, ge=1, le=LARGEST_CAPACITY)
    """The parts put for each batch: 1 for a packer, more for a cutter. By default batch."""
    holds: StrictInt = Field(default=1, ge=1, le=LARGEST_CAPACITY)
    """The parts, or batches, inside it at once, as in a tunnel or a group under one signal."""
    scrap: float = Field(default=0.0, ge=0, le=1)
    """The share of its parts that leave the line here. 1 marks a scrap bin."""
    restart: Duration = Field(default=0.0, le=86400)
    """After a failure or a job, the time in which it makes nothing, whatever it reports."""
    changeover: Duration = Field(default=0.0, le=86400)
    """The time for which it stands between two products."""
    isolation: Duration = Field(default=0.0, le=86400)
    """The time to lock it out and release it again. It is added to every job's stop."""
    lockout: tuple[str, ...] = ()
    """The steps that isolate it. They go with each of its jobs."""

    @model_validator(mode="before")
    @classmethod
    def _cycle_time_from_rate(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("rate") is None:
            return table
        if "cycle_time" in table:
            raise ValueError("has both cycle_time and rate; keep one")
        seconds = 1.0  # A bad rate or batch is reported under its own key.
        with suppress(ValueError, TypeError, AttributeError):
            seconds = _seconds_a_part(table["rate"]) * max(1, table.get("batch", 1))
        if not 0.01 <= seconds <= 86400:
            raise ValueError(
                f'has a rate of "{table["rate"]}", which is a cycle of {seconds:g} s; '
                "give one from 0.01 s to a day, with batch for parts that move together"
            )
        return {**table, "cycle_time": seconds}

    @model_validator(mode="after")
    def _one_failure_model(self) -> Self:
        if self.reliability is not None and (self.mtbf is not None or self.mttr is not None):
            raise ValueError("has reliability as well as mtbf or mttr; keep one of the two forms")
        if self.mtbf is not None and self.mttr is None:
            raise ValueError('has mtbf without mttr; add the mean repair time, as mttr = "10m"')
        return self


class BufferSettings(Section):
    """A [[buffer]] table: a place where parts wait between machines."""

    name: Name
    sources: MachineNames = Field(alias="from")
    """The machine that fills it, or a list of parallel ones."""
    targets: MachineNames = Field(alias="to")
    """The machine that empties it, or a list of parallel ones."""
    capacity: StrictInt = Field(ge=0, le=LARGEST_CAPACITY)
    """Parts, those in transit included and those inside machines not. 0 couples two machines."""
    transit: Duration = Field(default=0.0, le=86400)
    """The time from being put in until a part can be taken."""
    share: float = Field(default=1.0, gt=0)
    """Its weight among the buffers out of a machine with puts = "share"."""
    resume_above: StrictInt = Field(default=0, ge=0)
    """Once starved, the machine after it waits for this level."""
    resume_below: StrictInt | None = Field(default=None, ge=0)
    """Once blocked, the machine before it waits for this level."""
    sensed: bool = True
    """False if it has no level signal. mowd then infers the level from the machines' states."""

    @model_validator(mode="after")
    def _joins_different_machines(self) -> Self:
        ends = [*self.sources, *self.targets]
        if twice := [name for name in ends if ends.count(name) > 1]:
            raise ValueError(f"names {twice[0]} twice; a buffer joins different machines")
        return self

    @model_validator(mode="after")
    def _fits_its_capacity(self) -> Self:
        for key in ("resume_above", "resume_below"):
            if (mark := getattr(self, key) or 0) > self.capacity:
                raise ValueError(f"has {key} = {mark}; give its capacity, {self.capacity}, or less")
        if self.transit and not self.capacity:
            raise ValueError("has a transit and a capacity of 0; count the parts in transit in it")
        return self


class ProductSettings(Section):
    """A [[product]] table: a kind of part, with its run and its own cycle times."""

    name: Name
    run: StrictInt | None = Field(default=None, ge=1, le=10**9)
    """The parts in a row. Products then follow each other in the file's order."""
    cycle_time: dict[MachineName, Annotated[Duration, Field(ge=0.01, le=86400)]] = Field(
        default_factory=dict
    )
    """For each machine at which it differs from the machine's own."""


def build_line(
    settings: LineSettings,
    machines: Sequence[MachineSettings],
    buffers: Sequence[BufferSettings],
    products: Sequence[ProductSettings],
) -> Line:
    """The line as the models take it."""
    index = {machine.name: m for m, machine in enumerate(machines)}
    return Line(
        tuple(
            Machine(
                **machine.model_dump(exclude={"degradation", "isolation", "lockout"}),
                degradation=Degradation(**w.model_dump()) if (w := machine.degradation) else None,
            )
            for machine in machines
        ),
        tuple(
            Buffer(
                **buffer.model_dump(exclude={"sources", "targets", "sensed"}),
                sources=tuple(index[name] for name in buffer.sources),
                targets=tuple(index[name] for name in buffer.targets),
            )
            for buffer in buffers
        ),
        settings.blocking,
        index.get(settings.bottleneck or ""),
        tuple(
            Product(p.name, p.run, tuple((index[name], t) for name, t in p.cycle_time.items()))
            for p in products
        ),
    )
