"""The order of repairs, as `mowd windows` prints it."""

from collections.abc import Mapping

from mowd.common.times import epoch, format_duration
from mowd.linefile import Config
from mowd.linefile.jobs import CrewSettings
from mowd.payloads import MachineAdvice


def repair_advice(
    config: Config,
    now: float,
    levels: Mapping[str, int],
    stops: Mapping[str, float],
    machines: Mapping[str, MachineAdvice],
) -> list[str]:
    """Nothing, unless the stops outnumber the people."""
    people = config.crew_count
    if order := _order(machines, now):
        return [f"Repair {order}."]
    if people is None or len(stops) <= people or any(crew.per_repair for crew in config.crew):
        return []
    from mowd.engine import suppose

    crew = CrewSettings(name="", size=people, per_repair=1)
    queued = suppose(config.model_copy(update={"crew": (crew,)}), now, levels, stops, {})
    return [
        f"There are more stops than people. If each takes one, repair {_order(queued, now)}.",
        "The table has the repairs side by side. To queue them, give the [[crew]] per_repair = 1.",
    ]


def _order(machines: Mapping[str, MachineAdvice], now: float) -> str:
    repairs = [advice["repair"] for advice in machines.values() if "repair" in advice]
    first = " and ".join(repair["machine"] for repair in repairs if not repair["waiting"])
    later = [
        f"{r['machine']}, which is back after {format_duration(epoch(r['end']) - now)}"
        for r in sorted(repairs, key=lambda repair: repair["start"] or "")
        if r["waiting"] and r["end"]
    ]
    return f"{first} first, then {'; then '.join(later)}" if later else ""
