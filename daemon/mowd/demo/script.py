"""What happens on the demo's line: scripted failures, and the work that is ordered on the board."""

import time
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

from mowd.common.topics import Request
from mowd.demo.summary import AdviceSummary
from mowd.intake.formats.values import as_duration
from mowd.linefile import Config
from mowd.payloads import Response
from mowd.service.http.backend import BoardBackend
from mowd.simulator import Plant


class Story(NamedTuple):
    """How a demo's line starts, and its failures in turn: machine, seconds and reason."""

    opening: str
    levels: dict[str, int]
    failures: Sequence[tuple[str, float, str]]
    health: dict[str, int]


PUMP_LINE = Story(
    "A simulated line makes pump housings.",
    {"B1": 9, "B2": 9, "B3": 2, "Pallets": 6, "B4": 4, "B5": 12, "B6": 3, "B7": 1},
    (
        ("Mill", 20 * 60, "spindle fault"),
        ("Gauge", 28 * 60, "probe broken"),
        ("Drill", 18 * 60, "tool broken"),
        ("Wash", 24 * 60, "pump fault"),
    ),
    {"Drill": 2},
)
_FIRST_FAILURE, _SECOND_FAILURE = 1.0, 120.0
_LONGEST_WITHOUT_FAILURE = 180.0


def story_for(config: Config) -> Story:
    """Half-full buffers, and failures that are long enough to use, from the middle on."""
    levels = config.input.initial_levels or {b.name: (b.capacity + 1) // 2 for b in config.buffer}
    names, seconds = list(config.machine_index), 5 * config.passive.usable_length
    failures = [(name, seconds, "drive fault") for name in names[len(names) // 2 :] + names]
    return Story(f'The line "{config.line.name}" is simulated.', dict(levels), failures, {})


class DemoScript:
    """Drives the demo's simulated plant: it causes failures and carries out started jobs."""

    def __init__(self, config: Config, story: Story) -> None:
        self.plant = Plant(config, levels=story.levels, start=time.time(), health=story.health)
        self._failures = cycle(story.failures)
        self._next_failure, self._count = self.plant.now + _FIRST_FAILURE, 0
        self._worked_on: set[str] = set()

    def follow_estimates(self, backend: BoardBackend) -> None:
        """Make a repair take as long as the estimate given on the board, which is not published."""
        pass_on = backend.request

        async def request(about: Request, body: dict[str, Any]) -> Response:
            answer = await pass_on(about, body)
            if about == "estimate" and answer["ok"]:
                machine, left = body["machine"].strip(), as_duration(body["expected_duration"])
                self.plant.reschedule(machine, self.plant.states[machine], left)
            return answer

        backend.request = request  # type: ignore[method-assign]

    def follow(self, summary: AdviceSummary) -> None:
        """Start the next failure if it is due, and carry out the plan's jobs. Call it often."""
        plant = self.plant
        # Every second failure has no estimate. The first of those comes soon, so that it is seen.
        if "failed" in plant.states.values() and self._count > 1:
            self._next_failure = plant.now + _LONGEST_WITHOUT_FAILURE
        elif plant.now >= self._next_failure:
            plant.fail(*next(self._failures), estimated=self._count % 2 == 0)
            wait = _LONGEST_WITHOUT_FAILURE if self._count else _SECOND_FAILURE
            self._next_failure, self._count = plant.now + wait, self._count + 1
        self._do_jobs(summary)

    def _do_jobs(self, summary: AdviceSummary) -> None:
        """A started job stops its machine, until it is reported done or has taken its time."""
        started = [job for job in summary.jobs() if job["status"] == "started"]
        machines = {job["machine"] for job in started}
        for job in started:
            if job["machine"] not in self._worked_on:
                stop = job["duration_s"] + job["isolation_s"]
                self.plant.maintain(job["machine"], stop, job["title"])
        for machine in self._worked_on - machines:
            self.plant.reschedule(machine, "maintenance", 0)
        self._worked_on = machines
