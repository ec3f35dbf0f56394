"""The line's parameters as the stream shows them, with the line file's as the prior.

A cycle time, its scatter, a transit time or a capacity is measured often, and takes over once it
differs from the file's by more than its error. So does the scrap or the restart of a machine that
has one. Failures, repairs, changeovers and wear are rare, so they are averaged with the file's
value, which counts as a few of them. A value in use changes only when the estimate has moved enough
to matter, so that the forecast's draws can be kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from mowd.common.snapshots import stored
from mowd.engine.state import wear_learning
from mowd.engine.state.live import LiveLine
from mowd.payloads import Drift
from mowd_models import Buffer, Line, Machine
from mowd_models.estimate.distributions import PRIOR_WEIGHT
from mowd_models.estimate.measures import Measure, mean_and_cv, operation_time, per_count, typical

Values = dict[str, dict[str, float]]
"""By machine or buffer, and then by line-file key."""
Measures = dict[str, dict[str, Measure]]

OF_PRODUCT = "cycle_time."
"""With a product's name after it, the key of a machine's cycle time for that product."""

_FEWEST_OPERATIONS = 20
_FEWEST = 5
"""Of transits, handovers and full buffers."""
_FEWEST_FAILURES = 3
"""For a machine that the line file says never fails."""
_WORTH_A_CHANGE = {"cycle_time": 0.005, "reliability": 0.003, "capacity": 0.0}
"""As a share. For any other key it is a twentieth."""
_LEAST_DRIFT = {"cycle_cv": 0.05, "mttr_cv": 0.3, "transit": 1.0}


@stored("learned")
@dataclass(slots=True)
class LearnedValues:
    """The values that stand in for the line file's."""

    machines: Values = field(default_factory=dict)
    buffers: Values = field(default_factory=dict)
    priors: Values = field(default_factory=dict)
    """The file's values for which they stand in. One that has been edited since counts again."""


def measure(live: LiveLine, now: float) -> tuple[Measures, Measures]:
    """All that there is enough evidence for, of the machines and of the buffers."""
    line = live.config.model
    buffers = {spec.name: dict(_of_buffer(live, b)) for b, spec in enumerate(line.buffers)}
    machines = {spec.name: dict(_of_machine(live, m, now)) for m, spec in enumerate(line.machines)}
    return machines, buffers


def _of_buffer(live: LiveLine, b: int) -> Iterator[tuple[str, Measure]]:
    buffer = live.buffers[b]
    if len(buffer.transits) >= _FEWEST:
        # A machine may have waited for something else, but no part is taken before it arrives.
        usual, target = typical(buffer.transits), live.config.model.buffers[b].target
        handovers = live.machines[target].evidence.handovers
        ages = [age for _, age in handovers if age is not None] or buffer.transits
        yield "transit", usual._replace(value=min(usual.value, sorted(ages)[len(ages) // 50]))
    if len(levels := buffer.full_levels[-20:]) >= _FEWEST:
        yield "capacity", Measure(sorted(levels)[len(levels) * 3 // 4], 0.0, len(levels))


def _of_machine(live: LiveLine, m: int, now: float) -> Iterator[tuple[str, Measure]]:
    line, machine = live.config.model, live.machines[m]
    spec, evidence = line.machines[m], machine.evidence
    cycle = spec.cycle_time
    if len(evidence.operations) >= _FEWEST_OPERATIONS:
        mean, cv = operation_time(evidence.operations)
        # Without a sign of each part, only the operations that look like one were kept.
        if machine.shows_parts or mean.value > cycle / 2:
            handling = _handling(live, m, mean.value)
            cycle = mean.value + handling
            yield "cycle_time", mean._replace(value=cycle)
            yield "cycle_cv", cv._replace(value=min(3.0, cv.value * mean.value / cycle))
    running = max(0.0, now - (machine.since or now)) if machine.state == "running" else 0.0
    working = evidence.working + running
    if spec.reliability is not None and spec.degradation is None:
        if (cycles := (working + evidence.lost) / cycle) >= _FEWEST_OPERATIONS:
            up = max(0.01, working / (working + evidence.lost))
            error = (spec.reliability * (1 - spec.reliability) / cycles) ** 0.5
            yield "reliability", Measure(up, error, round(cycles))
    elif repairs := [t for t, _ in evidence.repairs if not live.loses_cycles(m, t)]:
        if working and evidence.failures and (spec.mtbf or len(repairs) >= _FEWEST_FAILURES):
            yield "mtbf", per_count(working, evidence.failures)
        if spec.mttr or len(repairs) >= _FEWEST_FAILURES:
            mean, cv = mean_and_cv(repairs)
            yield "mttr", mean
            if len(repairs) >= 2 * _FEWEST:
                yield "mttr_cv", cv._replace(value=min(10.0, cv.value))
    yield from wear_learning.measure(live, m, now, cycle)
    yield from _of_rules(live, m)


def _of_rules(live: LiveLine, m: int) -> Iterator[tuple[str, Measure]]:
    line, evidence = live.config.model, live.machines[m].evidence
    spec = line.machines[m]
    for key in _product_times(line, spec):
        if (
            len(seen := evidence.by_product.get(key.removeprefix(OF_PRODUCT), ()))
            >= _FEWEST_OPERATIONS
        ):
            mean = operation_time(seen)[0]
            yield key, mean._replace(value=mean.value + _handling(live, m, mean.value))
    if spec.restart and len(evidence.restarts) >= _FEWEST:
        yield "restart", typical(evidence.restarts)
    if len(evidence.changeovers) >= (1 if spec.changeover else _FEWEST_FAILURES):
        yield "changeover", mean_and_cv(evidence.changeovers)[0]
    if 0 < spec.scrap < 1 and len(evidence.yields) >= _FEWEST:
        made, good = (b - a for a, b in zip(evidence.yields[0], evidence.yields[-1], strict=True))
        share = min(max(1 - good / made, 0.001), 0.99)
        # Each of the four counts may be off by a cycle.
        error = (max(share, spec.scrap) * (1 - share) / made) ** 0.5 + 2 * spec.output / made
        yield "scrap", Measure(share, error, round(made))


def _product_times(line: Line, spec: Machine | Buffer) -> dict[str, float]:
    return {
        OF_PRODUCT + product.name: time
        for product in line.products
        for m, time in product.cycle_times
        if line.machines[m] is spec
    }


def _handling(live: LiveLine, m: int, work: float) -> float:
    """The time that the machine takes between two operations to change its part.

    It is the shorter waits for a part that was there: a cycle older than the quickest. With no such
    part, it is within both the wait and the part's age, and the line file says how much of that.
    """
    line, handovers = live.config.model, live.machines[m].evidence.handovers
    quickest = min((age for _, age in handovers if age is not None), default=0.0)
    waits = sorted(w for w, age in handovers if not line.inputs[m] or (age or 0) > quickest + work)
    if len(waits) >= _FEWEST and waits[len(waits) // 5] < 2 * work:
        return waits[len(waits) // 5]
    waits = sorted(w if age is None else min(w, age) for w, age in handovers)
    most = waits[len(waits) // 5] if len(waits) >= _FEWEST else 0.0
    stated = line.machines[m].cycle_time - work
    return min(stated, most) if 0 < stated <= 1.5 * most else 0.0


def configured(line: Line, spec: Machine | Buffer, key: str) -> float | None:
    if key.startswith(OF_PRODUCT):
        return _product_times(line, spec).get(key)
    if key.startswith(wear_learning.PREFIX):
        return wear_learning.values_of(getattr(spec, "degradation", None)).get(key)
    value: float | None = getattr(spec, key)
    return value


def learn(
    learned: LearnedValues, line: Line, machines: Measures, buffers: Measures
) -> LearnedValues:
    """The values to use from now on, for the line file's `line`."""
    new = LearnedValues()
    for kind, specs, measures, before, after in (
        ("machine", line.machines, machines, learned.machines, new.machines),
        ("buffer", line.buffers, buffers, learned.buffers, new.buffers),
    ):
        for spec in specs:
            for key, measured in measures[spec.name].items():
                prior = configured(line, spec, key)
                if (value := _estimate(key, prior, measured)) is None:
                    continue
                old = before.get(spec.name, {}).get(key, prior)
                worth = _WORTH_A_CHANGE.get(key.partition(".")[0], 0.05)
                if old is not None and abs(value - old) <= worth * old:
                    value = old
                if value != prior:
                    after.setdefault(spec.name, {})[key] = value
                    new.priors.setdefault(f"{kind} {spec.name}", {})[key] = prior or 0.0
    return new


def _estimate(key: str, prior: float | None, measured: Measure) -> float | None:
    value, n = measured.value, measured.samples
    if key == "mtbf" and prior is None:
        return value * (n + 1) / n  # The count was taken at a failure.
    if key == "changeover" and not prior:
        return value
    if prior is not None and key in ("mtbf", "mttr", "mttr_cv", "changeover"):
        return (PRIOR_WEIGHT * prior + n * value) / (PRIOR_WEIGHT + n)
    if prior is not None and key.startswith(wear_learning.PREFIX):
        return wear_learning.estimate(key, prior, measured)
    if prior is not None and abs(value - prior) <= 2 * measured.error + 0.002 * (prior or 1):
        return None
    return value


def with_values(line: Line, learned: LearnedValues) -> Line:
    """The line file's line, with the learned values in place."""
    times: dict[tuple[str, str], float] = {}

    def changes(kind: str, spec: Machine | Buffer, values: Values) -> dict[str, Any]:
        priors = learned.priors.get(f"{kind} {spec.name}", {})
        found: dict[str, Any] = {
            key: round(value) if key == "capacity" else value
            for key, value in values.get(spec.name, {}).items()
            if priors.get(key) == (configured(line, spec, key) or 0.0)
        }
        for key in [key for key in found if key.startswith(OF_PRODUCT)]:
            times[spec.name, key.removeprefix(OF_PRODUCT)] = found.pop(key)
        worn = {key: found.pop(key) for key in list(found) if key.startswith(wear_learning.PREFIX)}
        if worn and isinstance(spec, Machine) and spec.degradation:
            found["degradation"] = wear_learning.with_values(spec.degradation, worn)
        return found

    machines = tuple(replace(m, **changes("machine", m, learned.machines)) for m in line.machines)
    buffers = tuple(replace(b, **changes("buffer", b, learned.buffers)) for b in line.buffers)
    products = tuple(
        replace(
            p,
            cycle_times=tuple(
                (m, times.get((machines[m].name, p.name), t)) for m, t in p.cycle_times
            ),
        )
        for p in line.products
    )
    return replace(line, machines=machines, buffers=buffers, products=products)


def in_use(line: Line) -> tuple[Values, Values]:
    """Every value that can be learned, of the machines and of the buffers."""
    keys = ("cycle_time", "cycle_cv", "mtbf", "mttr", "mttr_cv", "reliability")

    def values(spec: Machine | Buffer, keys: tuple[str, ...]) -> dict[str, float]:
        return {key: tidy(v) for key in keys if (v := configured(line, spec, key)) is not None}

    return (
        {
            m.name: values(m, (*keys, *wear_learning.values_of(m.degradation)))
            | values(m, tuple(key for key in ("scrap", "restart", "changeover") if getattr(m, key)))
            | values(m, tuple(_product_times(line, m)))
            for m in line.machines
        },
        {buffer.name: values(buffer, ("capacity", "transit")) for buffer in line.buffers},
    )


def errors(machines: Measures, buffers: Measures) -> Values:
    """The standard error of each measure."""
    return {
        name: {key: tidy(measured.error) for key, measured in own.items()}
        for name, own in (machines | buffers).items()
        if own
    }


def drift(line: Line, machines: Measures, buffers: Measures) -> list[Drift]:
    """The measures that differ from the line file's values by more than chance, and enough."""
    found = []
    specs: list[tuple[Machine | Buffer, Measures]] = [(m, machines) for m in line.machines]
    for spec, measures in [*specs, *((b, buffers) for b in line.buffers)]:
        for key, (value, error, n) in measures[spec.name].items():
            prior = configured(line, spec, key)
            if prior and key in ("mtbf", "mttr", wear_learning.RATE):
                error *= max(1.0, prior / value)  # The error if the file were right.
            share = 0.02 if key.partition(".")[0] in _WORTH_A_CHANGE else 0.1
            least = max(3 * error, share * (prior or 0.0), _LEAST_DRIFT.get(key, 0.0))
            if prior is None or (n >= _FEWEST_FAILURES and abs(value - prior) > least):
                found.append(
                    Drift(asset=spec.name, key=key, configured=prior, measured=tidy(value))
                )
    return found


def tidy(value: float) -> float:
    return float(f"{value:.4g}") if value < 1000 else float(round(value))
