"""A commented line file, drafted from a survey. Whatever is in doubt is marked CHECK."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import tomlkit

from mowd.common.times import format_duration
from mowd.common.wording import printable
from mowd.errors import InputError
from mowd.intake.logs.headers import spelled_as
from mowd.intake.logs.layouts import UNNAMED_LINE
from mowd.linefile.base import suggest
from mowd.linefile.line import LARGEST_CAPACITY
from mowd.onboarding.history import ObservedLine, ObservedMachine, history
from mowd.onboarding.links import DraftBuffer, DraftValue
from mowd.onboarding.part_paths import trips
from mowd.onboarding.roles import Finding, findings
from mowd.onboarding.signals import DraftSignal, choose, safe_name, signals
from mowd.onboarding.structure import structure
from mowd.onboarding.survey import Survey
from mowd.onboarding.timing import timings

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
    notes += _about_loops(links, observed, survey.end - survey.start)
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
    for machine in observed.machines.values():
        lines += ["", "[[machine]]", _key("name", machine.name)]
        lines += [_estimate(*item) for item in timings(machine, observed, links, followed).items()]
        lines += _routing(machine.name, links)
    for link in links:
        lines += ["", *_buffer(link, links)]
    for signal in mapped:
        lines += ["", *_signal(signal)]
    for section, keys in {"input": {"names": names} if names else {}, **sections}.items():
        if keys:
            lines += ["", f"[{section}]", *(_key(*item) for item in keys.items())]
    return "\n".join(lines) + "\n"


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
    scopes = Counter(finding.name.scope[-1] for finding in chosen if finding.name.scope)
    return _key("name", safe_name(max(scopes, key=scopes.__getitem__, default=fallback)))


def _name_buffers(links: list[DraftBuffer], observed: ObservedLine) -> None:
    taken = {*observed.machines}
    for number, link in enumerate(links, 1):
        name = link.name or f"B{number}"
        while name in taken or (name != link.name and name in observed.buffers):
            name += "_"
        link.name = name
        taken.add(name)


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
