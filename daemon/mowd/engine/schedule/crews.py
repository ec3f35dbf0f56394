"""Who can do a job, and when they are free."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mowd.engine.schedule.jobs import WorkOrder
from mowd.linefile.base import suggest
from mowd.linefile.jobs import CrewSettings

_ANYBODY = CrewSettings(name="")


class Booking(NamedTuple):
    """The time for which a job takes a machine and some people. A repair's has no machine."""

    start: float
    end: float
    machine: str
    crew: str | None
    people: int
    assignee: str | None = None


def able(crews: Sequence[CrewSettings], order: WorkOrder) -> list[CrewSettings]:
    """The crews that can do it, those with the fewest skills first, to keep the others free."""
    allowed = (c for c in crews if order.crew in (None, c.name))
    skilled = (c for c in allowed if order.skill is None or order.skill in c.skills)
    return sorted((c for c in skilled if c.size >= order.people), key=lambda c: len(c.skills))


def unstaffed(crews: Sequence[CrewSettings], order: WorkOrder) -> str | None:
    """Why no crew can do it, if none can."""
    names = [crew.name for crew in crews]
    if order.crew is not None and order.crew not in names:
        fix = suggest(order.crew, names) if names else "add a [[crew]] with that name"
        return f'There is no crew "{order.crew}"; {fix}'
    if not crews or able(crews, order):
        return None
    skills = sorted({skill for crew in crews for skill in crew.skills})
    if order.skill is not None and order.skill not in skills:
        fix = suggest(order.skill, skills) if skills else "add it to a crew's skills"
        return f'No crew has the skill "{order.skill}"; {fix}'
    if order.crew is not None:
        return f'The crew "{order.crew}" lacks the skill or the people for it; choose another'
    return f"No crew that can do it has {order.people} people"


def called_away(
    crews: Sequence[CrewSettings], job: Booking, repairs: list[Booking], others: list[Booking]
) -> bool:
    """Whether it is the repairs that leave a job's crew too few people."""
    size = next((crew.size for crew in crews if crew.name == job.crew), None)
    if size is None:
        return False
    without, with_ = (
        _most_busy(busy, job.crew, job.start, job.end) for busy in (others, [*others, *repairs])
    )
    return without + job.people <= size < with_ + job.people


def _most_busy(bookings: Sequence[Booking], crew: str | None, start: float, end: float) -> int:
    """The most people of a crew who are booked at one moment of this time."""
    own = [b for b in bookings if b.crew == crew and b.start < end and start < b.end]
    moments = (max(booking.start, start) for booking in own)
    return max((sum(b.people for b in own if b.start <= at < b.end) for at in moments), default=0)


class Roster:
    """The bookings so far. With no crews there are people enough, at no notice."""

    def __init__(self, crews: Sequence[CrewSettings], bookings: Iterable[Booking] = ()) -> None:
        self._crews = crews
        self.bookings = list(bookings)

    def notices(self, order: WorkOrder) -> list[float]:
        """The lead times of the crews that can do it, shortest first."""
        return sorted({crew.lead_time for crew in self._able(order)})

    def free_crew(
        self, order: WorkOrder, start: float, end: float, notice: float
    ) -> CrewSettings | None:
        """A crew that can do it from `start` to `end`, given so much notice."""
        ready = (crew for crew in self._able(order) if crew.lead_time <= notice)
        return next((crew for crew in ready if self._has_room(crew, order, start, end)), None)

    def still_free(self, order: WorkOrder, start: float, end: float, name: str | None) -> bool:
        crews = (crew for crew in self._able(order) if crew.name == (name or ""))
        return any(self._has_room(crew, order, start, end) for crew in crews)

    def _able(self, order: WorkOrder) -> list[CrewSettings]:
        return able(self._crews, order) if self._crews else [_ANYBODY]

    def _has_room(self, crew: CrewSettings, order: WorkOrder, start: float, end: float) -> bool:
        during = [b for b in self.bookings if b.start < end and start < b.end]
        if any(booking.machine == order.machine for booking in during):
            return False
        person = order.assignee and order.assignee.casefold()
        if person and any(person == (booking.assignee or "").casefold() for booking in during):
            return False
        if crew is _ANYBODY or sum(b.people for b in during) + order.people <= crew.size:
            return True
        return _most_busy(during, crew.name, start, end) + order.people <= crew.size
