"""A commented line file, drafted from a survey. Whatever is in doubt is marked CHECK."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from typing import Any

import tomlkit

from mowd.common.times import format_duration
from mowd.common.wording import printable
from mowd.errors import InputError
from mowd.intake.logs.assets import UNNAMED_LINE
from mowd.intake.logs.headers import spelled_as
from mowd.linefile.base import suggest
from mowd.linefile.line import LARGEST_CAPACITY
from mowd.onboarding.history import ObservedLine, ObservedMachine, history
from mowd.onboarding.links import DraftBuffer, DraftValue
from mowd.onboarding.part_paths import contradicts_ids, trips
from mowd.onboarding.roles import Finding, findings
from mowd.onboarding.signals import DraftSignal, choose, safe_name, signals
from mowd.onboarding.structure import structure
from mowd.onboarding.survey import Survey
from mowd.onboarding.timing import counted_cycles, timings

MARK = "CHECK"

_DURATIONS = ("cycle_time", "mtbf", "mttr", "transit", "sampled")


def draft(
    survey: Survey, name: str, sections: Mapping[str, Mapping[str, Any]], order: Sequence[str] = ()
) -> str:
    """The line is called `name` unless its topics name it. `sections` are written as they are.

    With an `order`, the line is those machines in series.
    """
    notes = survey.remarks()
    chosen, names = choose(findings(survey), notes)
    if not chosen:
        raise InputError(
            "nothing that was heard looks like a machine's state, a counter, a part event or a "
            "buffer's level; see mowd discover, and map the signals as docs/signals.md shows"
        )
    observed = history(chosen, survey.end)
    if wrong := contradicts_ids(observed, trips(observed)):
        column = next(f.keys["buffer_field"] for f in chosen if "buffer_field" in f.keys)
        notes.append(
            f'The column "{column}" disagrees with the parts\' ids in {wrong:,} moves, so it is '
            "not used. The buffers below follow the ids."
        )
        chosen = list(map(_without_buffers, chosen))
        observed = history(chosen, survey.end)
    if order:
        _keep_only(order, observed, notes)
    followed = trips(observed)
    links = structure(observed, followed, notes, list(observed.machines) if order else ())
    chosen = [
        f
        for f in chosen
        if f.asset in (observed.buffers if f.role == "level" else observed.machines)
    ]
    _name_buffers(links, observed)
    at_rest = _pallets_at_rest(links, observed, notes)
    notes += () if at_rest else _about_loops(links, observed, survey.end - survey.start)
    known = {*observed.machines, *(link.name for link in links)}
    names = {theirs: ours for theirs, ours in names.items() if ours in known}
    mapped = signals(chosen)

    span = format_duration(survey.end - survey.start)
    lines = _comment(
        f"Drafted by mowd init from {survey.messages:,} messages over {span}. A wrong value gives "
        "wrong windows: go through the marked lines, and take each mark out when it is settled."
    )
    for note in notes:
        lines += ["#", *_comment(f"{MARK}: {note}")]
    lines += ["", "[line]", _line_name(chosen, name)]
    counted = counted_cycles(observed, links)
    values = {
        machine.name: timings(machine, observed, links, followed, counted.get(machine.name))
        for machine in observed.machines.values()
    }
    # In a loop, and between a disassembly and its assembly, as many parts must come as go.
    closed = len(links) >= len(observed.machines) and not all(link.parts for link in links)
    closed |= all(any(name in link.targets for link in links) for name in observed.machines)
    for machine, own in values.items():
        _make_room(machine, own, links)
        lines += ["", "[[machine]]", _key("name", machine)]
        for key, value in own.items():
            shown = "# " * (closed and key in ("scrap", "makes"))
            lines.append(shown + _estimate(key, value))
        lines += _routing(machine, links)
    for link in links:
        lines += ["", *_buffer(link, links), *_sensed(link, observed)]
    for signal in mapped:
        lines += ["", *_signal(signal)]
    inputs = {key: value for key, value in (("names", names), ("initial_levels", at_rest)) if value}
    for section, keys in {"input": inputs, **sections}.items():
        if keys:
            lines += ["", f"[{section}]", *(_key(*item) for item in keys.items())]
    return "\n".join(lines) + "\n"


def _without_buffers(finding: Finding) -> Finding:
    keys = {key: path for key, path in finding.keys.items() if key != "buffer_field"}
    return replace(finding, keys=keys, readings=[r._replace(buffer=None) for r in finding.readings])


def _make_room(machine: str, values: Mapping[str, DraftValue], links: list[DraftBuffer]) -> None:
    """The buffers beside a machine hold at least one of its batches."""
    parts = max(values[key].value if key in values else 1 for key in ("batch", "makes"))
    for link in links:
        if machine in link.sources + link.targets and link.capacity and link.capacity.value < parts:
            link.capacity = DraftValue(parts, f"one batch of {machine}; it may hold more", False)


def _sensed(link: DraftBuffer, observed: ObservedLine) -> Iterator[str]:
    ends = [observed.machines[name] for name in link.sources + link.targets]
    if link.name not in observed.buffers and not all(m.output or m.starts for m in ends):
        yield _key("sensed", False, "no level was heard, so mowd infers it from the states")


def _keep_only(order: Sequence[str], observed: ObservedLine, notes: list[str]) -> None:
    """Keep the named machines. An unknown name is no error, so a typo loses no survey."""
    heard, observed.machines = observed.machines, {}
    for given in order:
        name = spelled_as(given, heard) or safe_name(given)
        name += "_machine" * (name in observed.buffers)
        observed.machines[name] = heard.get(name, ObservedMachine(name, 0.0))
        if name not in heard:
            fix = suggest(given, heard) if heard else "no machine was"
            notes.append(f"{name} was not heard, so it has no signal; {fix}")


def _line_name(chosen: list[Finding], fallback: str) -> str:
    if line := next((finding.line for finding in chosen if finding.line), None):
        return _key("name", safe_name(line), "as in its topics" * (line != UNNAMED_LINE))
    assets = {finding.asset for finding in chosen}
    places = ([*takewhile(lambda level: level not in assets, f.name.scope)] for f in chosen)
    scopes = Counter(place[-1] for place in places if place)
    return _key("name", safe_name(max(scopes, key=scopes.__getitem__, default=fallback)))


def _name_buffers(links: list[DraftBuffer], observed: ObservedLine) -> None:
    taken = {*observed.machines}
    for number, link in enumerate(links, 1):
        name = link.name or f"B{number}"
        while name in taken or (name != link.name and name in observed.buffers):
            name += "_"
        link.name = name
        taken.add(name)


def _pallets_at_rest(
    links: list[DraftBuffer], observed: ObservedLine, notes: list[str]
) -> dict[str, int]:
    """The first levels of a loop whose pallets all start from the same buffer."""
    moves = sorted(
        (ts, not starts, name, part)
        for name, machine in observed.machines.items()
        for ts, starts, part in machine.moves
        if part
    )
    first = {part: (name, finishes) for _, finishes, name, part in reversed(moves)}
    if len(set(first.values())) != 1 or observed.buffers or len(first) > LARGEST_CAPACITY:
        return {}
    entry, finishes = next(iter(first.values()))
    back = [link for link in links if entry in link.targets]
    if finishes or len(back) != 1 or not back[0].capacity:
        return {}
    if back[0].capacity.value < len(first):
        back[0].capacity = DraftValue(len(first), "all the pallets started in it", False)
    notes.append(
        f"The line is a loop with {len(first)} pallets, which were all in {back[0].name} when the "
        "log began. Take out [input] initial_levels for a log or a live line that begins otherwise."
    )
    return {str(link.name): len(first) * (link is back[0]) for link in links}


def _about_loops(links: list[DraftBuffer], observed: ObservedLine, span: float) -> Iterator[str]:
    entries = [m for m in observed.machines.values() if all(m.name not in k.targets for k in links)]
    if not entries and not observed.buffers:
        yield (
            "The line is a loop, and its levels are unknown until machines starve or block. For "
            "a log that starts from rest, give [input] initial_levels."
        )
    for machine in entries if links else ():
        waits = machine.spans(("waiting",) if machine.starts else ("starved",))
        if sum(end - start for start, end in waits) > 0.1 * span:
            yield (
                f"{machine.name} often waits, though nothing here feeds it. If it waits for "
                "pallets that go round, add a [[buffer]] from the last machine to it."
            )


def _routing(machine: str, links: list[DraftBuffer]) -> Iterator[str]:
    """Part events show each part taking one way. Levels do not tell a merge from an assembly."""
    into = [link for link in links if machine in link.targets]
    out = [link for link in links if machine in link.sources]
    if len(into) > 1:
        routed = all(link.parts for link in into)
        doubt = f'{MARK}: "each" for an assembly, or "any" for a merge'
        yield _key("takes", "any", "a merge") if routed else _key("takes", "each", doubt)
    if len(out) > 1:
        routed = all(link.parts for link in out)
        doubt = f'{MARK}: "each", or for a split "any", "alternate" or "share"'
        yield _key("puts", "share", "a split") if routed else _key("puts", "each", doubt)


def _buffer(link: DraftBuffer, links: list[DraftBuffer]) -> Iterator[str]:
    yield "[[buffer]]"
    yield _key("name", link.name)
    ends = [names[0] if len(names) == 1 else list(names) for names in (link.sources, link.targets)]
    yield _key("from", ends[0], link.grounds if link.sure else f"{MARK}: {link.grounds}")
    yield _key("to", ends[1])
    assert link.capacity is not None
    parts = min(int(link.capacity.value), LARGEST_CAPACITY)
    yield _estimate("capacity", link.capacity._replace(value=parts))
    if link.transit and link.transit.value >= 0.1:
        yield _estimate("transit", link.transit._replace(value=min(link.transit.value, 86400)))
    rivals = [other for other in links if set(other.sources) & set(link.sources)]
    if len(rivals) > 1 and all(other.parts for other in rivals):
        yield _key("share", link.parts, "the parts that went this way")


def _signal(signal: DraftSignal) -> Iterator[str]:
    assets = [finding.asset for finding in signal.findings]
    yield "[[signal]]"
    yield from _comment(f"Heard of {', '.join(assets[:12])}{', ...' * (len(assets) > 12)}")
    yield from (_key(*item) for item in signal.keys.items())
    for doubt in signal.doubts:
        yield from _comment(f"{MARK}: {doubt}.")


def _estimate(key: str, drafted: DraftValue) -> str:
    mark = "" if drafted.sure else f"{MARK}: "
    return _key(key, drafted.value, mark + drafted.grounds)


def _key(key: str, value: Any, comment: str = "") -> str:
    if key in _DURATIONS:
        value = f"{max(value, 0.01):.3g}s" if value < 600 else format_duration(value)
    text = f"{key} = {_toml(value)}"
    return f"{text:<23} # {printable(comment)}" if comment else text


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(_encodable(k)).as_string()} = {_toml(v)}" for k, v in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str | Path):
        value = _encodable(str(value))
    elif isinstance(value, float):
        value = float(value)
    return value.isoformat() if isinstance(value, datetime) else tomlkit.item(value).as_string()


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 98, break_on_hyphens=False)]


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()
