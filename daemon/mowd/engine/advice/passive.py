"""Passive windows, from the models' gaps to what is published.

- A window that has hardly moved keeps its times, so that it does not flicker. Its sure part is kept
  only while that lies inside the new one.
- A window is withheld if an unknown buffer, or a machine whose state was lost, lies between its
  cause and its machine. Across a machine not yet heard from, it has no sure part.
- A break is a window of its own, and cuts any other in two.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from mowd.common.snapshots import stored
from mowd.common.times import format_duration, iso
from mowd.engine.advice import aftermath, own_jobs
from mowd.engine.advice.epsl import EndedStop, bottleneck_gaps
from mowd.engine.advice.odds import idle_odds
from mowd.engine.advice.score import Basis, Scorer
from mowd.engine.advice.sure_parts import calibrated_gaps
from mowd.engine.state.model_input import ModelInput
from mowd.payloads import Alert, Passive, Window
from mowd_models import Line
from mowd_models.forecast import Gap
from mowd_models.forecast.idle import GapKind

Span = tuple[float, float]
Piece = tuple[float, float, GapKind | Literal["break"], list[str], Span | None]
"""A window as it is published: its start, end, kind, causes and sure part."""

_SHORTEST_SURE = 1.0


@stored("window")
@dataclass(slots=True)
class OfferedWindow:
    """A window as it was last published, in epoch seconds and not yet cut by breaks."""

    start: float
    end: float
    kind: GapKind
    cause: list[str]
    sure: Span | None = None
    announced: Span | None = None
    """The sure part that an alert told of."""

    def overlaps(self, start: float, end: float) -> bool:
        return self.start < end and start < self.end


@stored("windows")
@dataclass(slots=True)
class OfferedWindows:
    """The passive windows of all machines, as they were last published."""

    machines: dict[str, list[OfferedWindow]] = field(default_factory=dict)
    ended: list[EndedStop] = field(default_factory=list)
    repaired: dict[str, float] = field(default_factory=dict)
    """When each machine's last stop ended."""

    def promised(self, machine: str, ts: float) -> bool:
        """Whether the machine is said to be surely idle at this moment, and for a while yet."""
        sure = (offer.sure for offer in self.machines.get(machine, ()) if offer.sure)
        return any(start <= ts < end - _SHORTEST_SURE for start, end in sure)

    def causes(self, machine: str, start: float, end: float) -> tuple[str, ...]:
        """The stops to which this idle time of the machine was put down."""
        offers = (offer for offer in self.machines.get(machine, ()) if offer.overlaps(start, end))
        return tuple(dict.fromkeys(name for offer in offers for name in offer.cause))


def refresh(
    offers: OfferedWindows, model_input: ModelInput, scorer: Scorer
) -> tuple[set[str], list[Alert]]:
    """Work the windows out afresh. Gives the machines whose windows changed, and the alerts."""
    config, before = model_input.config, offers.machines
    if config.passive.method == "epsl":
        gaps = bottleneck_gaps(model_input, offers.ended)
    else:
        earlier = _earlier(before, model_input)
        supposed = aftermath.supposed_gaps(model_input, offers.repaired, earlier.keys())
        earlier |= supposed
        forecast = partial(calibrated_gaps, model_input, scorer=scorer, earlier=earlier)
        gaps = own_jobs.with_windows_in_use(
            forecast(model_input.state), model_input, before, forecast
        )
        gaps |= aftermath.confirmed(model_input, supposed, gaps)
    offers.machines = as_offers(gaps, model_input)
    caused = Counter(
        name for own in offers.machines.values() for name in {n for o in own for n in o.cause}
    )

    def basis(cause: list[str]) -> Basis:
        estimated = model_input.estimated(config.machine_index[name] for name in cause)
        return Basis(estimated, max((caused[name] for name in cause), default=1))

    changed, alerts = set[str](), list[Alert]()
    noise = min(0.25, 2 * max(machine.cycle_cv for machine in model_input.line.machines))
    for spec in model_input.line.machines:
        name = spec.name
        old, new = before.get(name, []), offers.machines.get(name, [])
        if not (old or new):
            continue
        for offer in new:
            match = next((o for o in old if o.overlaps(offer.start, offer.end)), None)
            _hold_steady(offer, match, noise * spec.cycle_time + 0.05)
            if offer.sure and offer.sure != (match and match.sure):
                scorer.promise(name, offer.sure, model_input.now, basis(offer.cause))
        alerts += _alerts(name, old, new, model_input)
        if old != new:
            changed.add(name)
        for _, _, _, cause, sure in _pieces(new, model_input):
            if sure and (model_input.tick or old != new):
                scorer.published(name, sure, model_input.now, basis(cause))
    return changed, alerts


def as_offers(
    gaps: Mapping[int, Sequence[Gap]], model_input: ModelInput
) -> dict[str, list[OfferedWindow]]:
    """The gaps that can be offered, on the wall clock."""
    names, clock, offers = list(model_input.config.machine_index), model_input.clock, {}
    for m, own in sorted(gaps.items()):
        idle_since, kept = model_input.live.machines[m].idle_since, []
        for gap in own:
            sure = gap.sure
            if model_input.unknown:
                machines, buffers = _between(model_input.line, {m, *gap.causes})
                unsure = [model_input.live.machines[n] for n in machines]
                unsure = [machine for machine in unsure if machine.state == "unknown"]
                levels = (model_input.buffers.levels[b] for b in buffers)
                if None in levels or any(machine.heard for machine in unsure):
                    continue
                sure = None if unsure else sure
            start = clock.wall_time(round(gap.start, 2), resuming=True)
            if gap.start == 0 and idle_since is not None:
                start = idle_since
            end = clock.wall_time(round(gap.end, 2))
            offer = OfferedWindow(start, end, gap.kind, [names[cause] for cause in gap.causes])
            if sure is not None:
                begin = clock.wall_time(round(sure[0], 2), resuming=True) if sure[0] else start
                offer.sure = begin, clock.wall_time(round(sure[1], 2))
            kept += [offer] if end > start else []
        if kept:
            offers[names[m]] = kept
    return offers


def payloads(
    offers: OfferedWindows, model_input: ModelInput, names: Sequence[str]
) -> Iterator[tuple[str, Passive]]:
    config, notes = model_input.config, []
    if model_input.unknown:
        notes.append(f"{model_input.unknown_note}, so windows may be missing")
    if model_input.unestimated:
        stopped = ", ".join(config.machine[m].name for m in model_input.unestimated)
        notes.append(
            f"nothing tells how long {stopped} will be stopped; give an estimate or an mttr"
        )
    shared = model_input.advice("; ".join(notes))
    bottleneck = config.machine[model_input.line.bottleneck].name
    odds = idle_odds(model_input, names, offers.machines.keys())
    for name in names:
        payload = Passive(
            **shared,  # type: ignore[typeddict-item]
            windows=windows(offers.machines.get(name, ()), model_input),
            method=config.passive.method,
            confidence=config.passive.confidence,
        )
        if name in odds:
            payload["odds"] = odds[name]
        if config.passive.method == "epsl" and name != bottleneck:
            payload["note"] = f'the method "epsl" covers only the bottleneck, {bottleneck}'
        yield name, payload


def _pieces(offers: Sequence[OfferedWindow], model_input: ModelInput) -> Iterator[Piece]:
    """The windows, cut by the breaks."""
    for offer in offers:
        start = offer.start
        for pause_start, pause_end in (*model_input.clock.pauses, (offer.end, offer.end)):
            if start < (end := min(pause_start, offer.end)) and end > model_input.now:
                sure = offer.sure and (max(offer.sure[0], start), min(offer.sure[1], end))
                yield start, end, offer.kind, offer.cause, sure
            start = max(start, pause_end)


def windows(offers: Sequence[OfferedWindow], model_input: ModelInput) -> list[Window]:
    """One machine's windows, with the breaks that begin within the plan's lookahead."""
    pauses, pieces = model_input.clock.pauses, list(_pieces(offers, model_input))
    reach = max(
        [model_input.now + model_input.config.plan.lookahead, *(offer.end for offer in offers)]
    )
    for start, end in pauses:
        if start < reach:
            start = model_input.pause_began if start <= model_input.now else start
            pieces.append((start, end, "break", [], (start, end)))
    return [
        Window(
            start=iso(start),
            end=iso(end),
            duration_s=round(end - start, 3),
            kind=kind,
            cause=cause,
            sure_start=iso(sure[0]) if sure and sure[0] < sure[1] else None,
            sure_end=iso(sure[1]) if sure and sure[0] < sure[1] else None,
        )
        for start, end, kind, cause, sure in sorted(pieces, key=lambda piece: piece[0])
    ]


def _earlier(
    offers: Mapping[str, list[OfferedWindow]], model_input: ModelInput
) -> dict[int, list[Gap]]:
    index, until = model_input.config.machine_index, model_input.clock.until
    earlier = {}
    for name, own in offers.items():
        if name not in index:
            continue
        # A window that is open lasts for as long as its machine stays idle.
        idle_since = model_input.live.machines[index[name]].idle_since
        gaps = [
            Gap(
                until(o.start), until(o.end), o.kind, tuple(index[n] for n in o.cause if n in index)
            )
            for o in own
            if o.end > (model_input.now if idle_since is None else idle_since)
        ]
        if gaps:
            earlier[index[name]] = [replace(gap, end=max(gap.end, 1.0)) for gap in gaps]
    return earlier


def _hold_steady(offer: OfferedWindow, old: OfferedWindow | None, tolerance: float) -> None:
    shortest = _SHORTEST_SURE + (0.0 if old and old.sure else tolerance)
    if old:
        offer.announced = old.announced
        offer.start = old.start if abs(old.start - offer.start) < tolerance else offer.start
        offer.end = old.end if abs(old.end - offer.end) < tolerance else offer.end
        offer.end = max(offer.end, offer.start + 0.01)
    if offer.sure:
        start, end = offer.sure
        if old and old.sure:
            start = old.sure[0] if -0.02 <= old.sure[0] - start < tolerance else start
            end = old.sure[1] if -0.02 <= end - old.sure[1] < tolerance else end
        start, end = max(start, offer.start), min(end, offer.end)
        offer.sure = (start, end) if end - start >= shortest else None


def _alerts(
    name: str, old: list[OfferedWindow], new: list[OfferedWindow], model_input: ModelInput
) -> Iterator[Alert]:
    now, worth = model_input.now, model_input.config.passive.alert_after

    def alert(kind: Literal["window_new", "window_cancelled"], span: Span, text: str) -> Alert:
        start, end = map(iso, span)
        return Alert(ts=iso(now), kind=kind, machine=name, message=text, start=start, end=end)

    for told in (offer.announced for offer in old if offer.announced):
        heirs = [offer for offer in new if offer.announced == told]
        margin = max(worth / 2, (told[1] - told[0]) / 5)
        if told[1] - margin > max([now, *(offer.sure[1] for offer in heirs if offer.sure)]):
            if not own_jobs.began_before(model_input, name, told[0]):
                yield alert("window_cancelled", told, f"The window on {name} no longer holds")
            for offer in heirs:
                offer.announced = None
    for offer in new:
        if _is_news(offer, model_input) and offer.sure:
            start, end = max(offer.sure[0], now), offer.sure[1]
            if end - start >= worth:
                offer.announced = start, end
                when = "from now" if start == now else f"starting in {format_duration(start - now)}"
                text = f"{name} should stand idle for {format_duration(end - start)} {when}"
                text += f"{_why(offer)}. It can start by itself, so isolate it first"
                yield alert("window_new", offer.announced, text)


def _is_news(offer: OfferedWindow, model_input: ModelInput) -> bool:
    """One that no failure causes counts as told, with an empty span, until a failure adds to it."""
    index = model_input.config.machine_index
    others = {index[name] for name in offer.cause} - model_input.at_job - model_input.changing_over
    if offer.announced is None and not others:
        offer.announced = model_input.now, model_input.now
    if offer.announced is None:
        return True
    return offer.announced[0] == offer.announced[1] and bool(others & model_input.state.down.keys())


def _why(offer: OfferedWindow) -> str:
    return f", as {' and '.join(offer.cause)} stopped" if offer.cause else ""


def _between(line: Line, ends: set[int]) -> tuple[set[int], set[int]]:
    """The machines and buffers on any way between these machines: all but the dead ends."""
    attached = [{*ins, *outs} for ins, outs in zip(line.inputs, line.outputs, strict=True)]
    joins = [{*buffer.sources, *buffer.targets} for buffer in line.buffers]
    machines, loose = set(range(len(attached))), list(range(len(attached)))
    while loose:
        m = loose.pop()
        if m in machines and m not in ends and len(attached[m]) <= 1:
            machines.remove(m)
            for b in attached[m]:
                joins[b].remove(m)
                if len(joins[b]) == 1:
                    (other,) = joins[b]
                    attached[other].remove(b)
                    loose.append(other)
    return machines, {b for b, joined in enumerate(joins) if len(joined) > 1}
