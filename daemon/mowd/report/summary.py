"""The report's findings in sentences, for the page and for the terminal."""

from mowd.common.times import format_duration
from mowd.report import figures
from mowd.report.comparison import Comparison
from mowd.report.tally import Tally
from mowd.report.windows import union

_MOST_SPELLS = 4
_MOST_MACHINES = 4


def amount(seconds: float) -> str:
    """A length of time. From ten hours it is in hours alone."""
    if seconds >= 36000:
        return f"{seconds / 3600:,.1f}h"
    return format_duration(seconds if seconds < 10 else round(seconds))


def usable_score(length: float, held: float, promises: float, foreseen: float, idle: float) -> str:
    """The score of the promises that a crew could act on."""
    what = f"Usable promises (sure for {amount(length)} or more, each counted once)"
    text = (
        f"{what}: {held:,.0f} of {promises:,.0f} held ({held / promises:.0%})."
        if promises
        else f"{what}: none fell due."
    )
    spells = f"idle time in spells of {amount(2 * length)} or more"
    if not idle:
        return f"{text} There was no {spells}."
    return f"{text} They covered {foreseen / idle:.0%} of the {amount(idle)} of {spells}."


def why_little(tally: Tally) -> list[str]:
    """Why no window, or few, had room for the job."""
    worth, job = figures.worth(tally, tally.windows[tally.job]), amount(tally.job)
    found = tally.evidence.remarks()
    if worth.usable_s:
        return found
    if not tally.calendar.scheduled(tally.start, tally.end):
        return ["None of this time is in a shift; check [calendar] and the log's time zone."]
    if not tally.stops:
        return ["The log shows no stop in this time, so no machine was forced to wait.", *found]
    if len(tally.machines) == 1:
        return ["The line has one machine, so there is no other whose stop could make it wait."]
    if worth.offered:
        found.append(f"In none of the {worth.offered} windows did the machine stand for {job}.")
    elif tally.evidence.waits and not any(m.long_idle for m in tally.machines.values()):
        found.append(f"No machine stood idle for {job} at a time. The stops were too short for it.")
    return found or [
        f"mowd was never sure, at a confidence of {tally.config.passive.confidence:.0%} and in "
        f"time for the crew, that a machine would stand for {job} more."
    ]


def room(tally: Tally) -> str | None:
    """The idle time that was long enough for the job, seen afterwards."""
    scheduled = tally.calendar.scheduled
    own = {
        name: [scheduled(*span) for span in machine.long_idle]
        for name, machine in tally.machines.items()
        if machine.long_idle
    }
    if not own:
        return None
    parts = []
    for name in sorted(own, key=lambda name: -sum(own[name]))[:_MOST_MACHINES]:
        if len(lengths := own[name]) > _MOST_SPELLS:
            parts.append(f"{name} stood {len(lengths):,} times for {amount(sum(lengths))} in all")
        else:
            parts.append(f"{name} stood for {' and '.join(map(amount, lengths))}")
    parts += [f"so did {len(own) - _MOST_MACHINES} more"] * (len(own) > _MOST_MACHINES)
    spans = union(span for machine in tally.machines.values() for span in machine.long_idle)
    return (
        f"Seen afterwards, there was room for jobs of {amount(tally.job)}: {'; '.join(parts)}. "
        f"That is {amount(sum(scheduled(*span) for span in spans))} of the "
        f"{amount(scheduled(tally.start, tally.end))}, with overlaps counted once."
    )


def parts_lost(parts: float) -> str:
    return f"{max(parts, 0.0):,.{0 if parts >= 20 else 1}f}"


def money(parts: float, tally: Tally) -> str | None:
    line = tally.config.line
    if line.part_value is None:
        return None
    value = parts * line.part_value
    return f"{value:,.{0 if abs(value) >= 20 else 2}f} {line.currency}".strip()


def compared(comparison: Comparison, tally: Tally) -> list[str]:
    """A line for each way to time the jobs."""
    lines = [f"For {amount(3600 * comparison.hours)} of jobs, by the model:"]
    for way in comparison.ways:
        cost = money(way.parts, tally)
        lines.append(
            f"  {way.name}: {amount(3600 * way.hours_in_stops)} in stops, "
            f"{parts_lost(way.parts)} parts lost{f' ({cost})' if cost else ''}."
        )
    return lines
