"""Empties the outbox into InfluxDB, oldest first."""

import asyncio
from contextlib import suppress

from mowd.linefile.connections import InfluxSettings
from mowd.service.journal.store_writer import StoreWriter
from mowd.service.publish.influx_writer import InfluxWriter, Refusal, UnavailableError
from mowd.service.runtime.status import Health
from mowd.service.runtime.threads import in_background

REFUSALS_KEPT = 100

_LONGEST_PAUSE = 5.0


class Outbox:
    """Sends the stored points to InfluxDB, and tries again while it is away."""

    def __init__(self, store_writer: StoreWriter, health: Health) -> None:
        self._store_writer, self._health = store_writer, health
        self._writer: InfluxWriter | None = None
        self._again = asyncio.Event()

    def configure(self, settings: InfluxSettings | None) -> None:
        self._writer = InfluxWriter(settings) if settings else None
        if settings is None:
            self._health.clear("influxdb")
        self._again.set()

    async def run(self) -> None:
        pause = 0.25
        while True:
            await self._store_writer.has_points.wait()
            self._again.clear()
            if self._writer is None:
                await self._again.wait()
                continue
            try:
                while self._writer and await self._deliver(self._writer):
                    pause = 0.25
            except UnavailableError as error:
                self._health.alarm("influxdb", f"{error}. Its points wait in the store")
                pause = min(2 * pause, _LONGEST_PAUSE)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._again.wait(), max(error.wait or 0, pause))

    async def drain(self, seconds: float) -> None:
        """Give `run` a little time for what is left, unless InfluxDB is known to be away."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._writer and self._store_writer.points_waiting:
                    if "influxdb" in self._health.alarms:
                        return
                    await asyncio.sleep(0.01)

    async def _deliver(self, writer: InfluxWriter) -> bool:
        points, through = await self._store_writer.oldest_points()
        if not points:
            return False
        refused = await in_background(writer.write, points)
        self._store_writer.delivered(through, len(points))
        self._health.counts["points_written"] += len(points) - len(refused)
        self._health.clear("influxdb")
        if refused:
            self._set_aside(refused)
        return True

    def _set_aside(self, refused: list[Refusal]) -> None:
        kept = [
            *self._store_writer.meta.get("refused", []),
            *([p[:1000], why] for p, why in refused),
        ]
        self._store_writer.note("refused", kept[-REFUSALS_KEPT:])
        self._health.counts["points_refused"] += len(refused)
        problem = f"InfluxDB refuses some points, which are set aside: {refused[-1].why}"
        self._health.alarm("points", problem, lasting=600)
