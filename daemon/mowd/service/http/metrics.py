"""GET /metrics, for Prometheus. Every series of mowd's own has the label `line`."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mowd.service.http.backend import BoardBackend
from mowd.service.runtime.status import ALARMS, COUNTS

TYPE = "text/plain; version=0.0.4; charset=utf-8"


def render(backend: BoardBackend) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Figures(backend))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Figures(Collector):
    def __init__(self, backend: BoardBackend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[Metric]:
        backend = self._backend
        line, status = backend.config.line.name, backend.monitor.status()
        counts = [(name, text, backend.health.counts[name]) for name, text in COUNTS.items()]
        for name, text, count in (*counts, ("rejected", "Bad messages", status["rejected"])):
            counter = CounterMetricFamily(f"mowd_{name}", text, labels=["line"])
            counter.add_metric([line], count)
            yield counter
        plans = (p.payload for p in backend.retained() if p.kind == "plan")
        warnings = sum(len(plan["warnings"]) for plan in plans)
        for name, text, value in (
            ("running_during_job", "Started jobs whose machine reports running", warnings),
            ("online", "Whether mowd is subscribed at the broker", status["online"]),
            ("advising", "0 while the advice is withdrawn", status["advising"]),
            ("problems", "Problems in the status, the input's included", len(status["problems"])),
            ("points_waiting", "Points that InfluxDB has not had", status["points_waiting"]),
            ("lag_seconds", "The wait of the oldest message not yet applied", status["lag_s"]),
            ("tick_seconds", "What the last tick took to work out", backend.monitor.tick_seconds),
            ("store_bytes", "The size of the store's files", status["store_bytes"]),
        ):
            gauge = GaugeMetricFamily(f"mowd_{name}", text, labels=["line"])
            gauge.add_metric([line], value)
            yield gauge
        alarms = GaugeMetricFamily("mowd_alarm", "1 while it stands", labels=["line", "alarm"])
        for alarm in ALARMS:
            alarms.add_metric([line, alarm], alarm in status["alarms"])
        yield alarms
