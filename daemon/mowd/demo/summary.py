"""The daemon's latest advice, read and put into words for a terminal."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from mowd.common.times import epoch, format_duration
from mowd.payloads import LineView, PlannedJob, Publication


class RemainingWindow(NamedTuple):
    """What is left of a window's sure part, or else of the likely window."""

    start: float
    end: float
    sure: bool
    why: str

    def words(self, now: float) -> str:
        when = "now" if self.start <= now else f"in {span(self.start - now)}"
        length = span(self.end - max(self.start, now))
        return f"{'' if self.sure else 'likely '}{when}, for {length}"


class AdviceSummary:
    """Reads the latest advice for the demo's views. Advice that has expired is left out."""

    def __init__(self, publications: Iterable[Publication], now: float) -> None:
        self.now = now
        self._payloads: dict[tuple[str, str | None], Any] = {
            (p.kind, p.machine): p.payload
            for p in publications
            if epoch(p.payload["valid_until"]) > now
        }
        self.line: LineView | None = self._payloads.get(("line", None))

    def get(self, kind: str, machine: str | None, key: str) -> Any:
        return self._payloads.get((kind, machine), {}).get(key)

    def jobs(self) -> list[PlannedJob]:
        """Those with a place in the plan, the earliest first."""
        placed = [job for job in self.get("plan", None, "jobs") or () if job["start"]]
        return sorted(placed, key=lambda job: job["start"])

    def free(self, machine: str) -> RemainingWindow | None:
        for window in self.get("passive", machine, "windows") or ():
            why = f"{window['kind']} by {', '.join(window['cause'])}".removesuffix(" by ")
            for sure, start, end in ((True, "sure_start", "sure_end"), (False, "start", "end")):
                if window[end] and epoch(window[end]) > self.now:
                    return RemainingWindow(epoch(window[start]), epoch(window[end]), sure, why)
        return None

    def state(self, machine: str) -> str:
        """The line is published on the tick, and a stop at once: so the stop is asked first."""
        if self.get("failure", machine, "open"):
            return str(self.get("failure", machine, "state"))
        return self.line["machines"][machine]["state"] if self.line else "..."

    def back_at(self, machine: str) -> float:
        """When a stopped machine is expected back, or 0."""
        end = self.get("failure", machine, "expected_end")
        return epoch(end) if end else 0

    def stop(self, machine: str) -> str | None:
        """Why the machine is stopped, and until when."""
        if not self.get("failure", machine, "open"):
            return None
        reason, left = self.get("failure", machine, "reason"), self.back_at(machine) - self.now
        return (reason or "stopped") + (f", back in {span(left)}" if left > 0 else "")

    def when(self, job: PlannedJob) -> str:
        wait = epoch(job["start"]) - self.now if job["start"] else 0
        return (
            "started" if job["status"] == "started" else f"in {span(wait)}" if wait > 0 else "now"
        )


def span(seconds: float) -> str:
    return format_duration(round(seconds))
