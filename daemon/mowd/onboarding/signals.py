"""The findings that a draft uses, and the [[signal]] tables that read them."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

from mowd.errors import InputError
from mowd.intake.formats.values import as_code
from mowd.intake.logs.assets import UNNAMED_LINE
from mowd.intake.logs.rows import quoted
from mowd.linefile.inputs import ASSET, FLAGS
from mowd.onboarding.meanings import Code
from mowd.onboarding.roles import Finding

MOST_MACHINES = 200

_MAKES_A_MACHINE = (*FLAGS, "state", "event", "count")
_READ_ANYWAY = {
    "time_field": ("ts", "timestamp"),
    "reason_field": ("reason",),
    "duration_field": ("expected_duration",),
}


@dataclass
class DraftSignal:
    """A [[signal]] table for the drafted line file, with the findings that it reads."""

    keys: dict[str, Any]
    findings: list[Finding] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def safe_name(name: str) -> str:
    """A name that can go into a topic."""
    return (
        "".join("_" if c in "/+#" or not c.isprintable() else c for c in name)[:90].strip() or "_"
    )


def choose(findings: list[Finding], notes: list[str]) -> tuple[list[Finding], dict[str, str]]:
    """One finding for each asset and role, under the asset's name in the draft.

    Also gives that name for each of the plant's that differs.
    """
    usable = [f for f in findings if f.role and _addressable(f)]
    lines = sorted({f.line for f in usable if f.line})
    if len(lines) > 1:
        raise InputError(
            f"the lines {', '.join(lines)} were heard; choose one, as --only plant/{lines[0]}/"
        )
    best: dict[tuple[str, ...], Finding] = {}
    for finding in sorted(usable, key=_likeliest_first):
        rival = best.setdefault(_purpose(finding), finding)
        apart = [
            (a, b) for a, b in zip(rival.name.scope, finding.name.scope, strict=False) if a != b
        ]
        if apart and not rival.line and not _in_one_payload(rival, finding):
            raise InputError(
                f"{quoted(finding.asset)} was heard under both {quoted(apart[0][0])} and "
                f"{quoted(apart[0][1])}; choose one line, as --only {quoted(apart[0][0])}"
            )
    chosen = [f for f in usable if best[_purpose(f)] is f]
    flagged = {f.asset for f in chosen if f.role == "running"}
    chosen = [f for f in chosen if not (f.asset in flagged and _share_unmapped(f) == 1)]
    chosen = _without_passages(chosen, notes)
    machines = {f.asset for f in chosen if f.role in _MAKES_A_MACHINE}
    if len(machines) > MOST_MACHINES or len(chosen) > 10 * MOST_MACHINES:
        raise InputError(
            f"{len(machines)} machines and {len(chosen)} signals were heard, and a draft takes at "
            f"most {MOST_MACHINES} and {10 * MOST_MACHINES}; choose one line with --only"
        )
    renamed, names = [], {}
    for f in chosen:
        if f.role == "level" or f.asset in machines:
            name = safe_name(f.asset) + "_buffer" * (f.role == "level" and f.asset in machines)
            if name != f.asset and ("asset_field" in f.keys or f.line):
                names[f.asset] = name
            readings = [r._replace(buffer=r.buffer and safe_name(r.buffer)) for r in f.readings]
            names |= {r.buffer: safe_name(r.buffer) for r in f.readings if r.buffer}
            renamed.append(replace(f, asset=name, readings=readings))
    return renamed, {theirs: ours for theirs, ours in names.items() if theirs != ours}


def _purpose(finding: Finding) -> tuple[str, ...]:
    """A machine has one signal for each role, but can have several fault flags."""
    record = finding.record
    where = (record.topic.rpartition("/")[2], record.tag or "", finding.path)
    return finding.asset, finding.role or "", *(where if finding.role == "fault" else ())


def _likeliest_first(finding: Finding) -> tuple[Any, ...]:
    earlier = re.search("prev|last|old|next|target|request", finding.path.lower())
    lengths = len(finding.path), len(finding.record.tag or "")
    return not finding.line, _share_unmapped(finding) > 0.5, bool(earlier), *lengths


def _share_unmapped(finding: Finding) -> float:
    if finding.role != "state" or not finding.meanings or not finding.values:
        return 0.0
    unmapped = set(finding.meanings.unmapped)
    return sum(as_code(value) in unmapped for value in finding.values) / len(finding.values)


def _in_one_payload(a: Finding, b: Finding) -> bool:
    same = (a.record.topic, a.record.tag) == (b.record.topic, b.record.tag)
    return same and a.asset not in a.path.split(".")


def _addressable(finding: Finding) -> bool:
    """Whether a signal can spell its topic, tag and field."""
    topic, tag = finding.record.topic.replace("/+/", "/", 1), finding.record.tag or ""
    texts = (topic, tag, finding.path, *finding.keys.values(), *finding.record.keys.values())
    plain = all(text.isprintable() and text == text.strip() for text in texts)
    return plain and 0 < len(topic) < 900 and not re.search("[+#{}]", topic) and "{" not in tag


def _without_passages(findings: list[Finding], notes: list[str]) -> list[Finding]:
    """Where stations tell of starts and finishes, places that do not are conveyors and switches."""
    events = {f.asset: {r.value for r in f.readings} for f in findings if f.role == "event"}
    others = {f.asset for f in findings if f.role != "event"}
    passages = [
        a for a, told in events.items() if not {"start", "finish"} <= told and a not in others
    ]
    if not passages or len(passages) == len(events):
        return findings
    notes.append(
        f"{', '.join(sorted(passages))} did not both start and finish parts, and are left out as "
        "conveyors or switches."
    )
    return [f for f in findings if f.asset not in passages]


def signals(findings: list[Finding]) -> list[DraftSignal]:
    """The fewest signals that read the findings. Default topics with mowd's values need none."""
    groups: dict[str, list[Finding]] = defaultdict(list)
    for finding in findings:
        groups[repr(_keys(finding, shared=True))].append(finding)
    drafted = []
    for group in groups.values():
        if group[0].line and not any(_is_coded(finding) for finding in group):
            continue
        signal = DraftSignal(_keys(group[0], shared=len(group) > 1 or bool(group[0].line)), group)
        _add_codes(signal)
        periods = [finding.period for finding in group if finding.period]
        if len(periods) == len(group):
            signal.keys["sampled"] = float(f"{max(periods):.2g}")
        drafted.append(signal)
    return drafted


def _is_coded(finding: Finding) -> bool:
    meant = finding.meanings
    own = finding.record.keys or finding.role != finding.name.role
    own = own or finding.path.lower() not in ("", "value", "level", finding.role)
    return bool(own or (meant and (meant.preset or meant.codes or meant.unmapped)))


def _keys(finding: Finding, *, shared: bool) -> dict[str, Any]:
    record, asset = finding.record, finding.asset
    topic, tag = record.topic, record.tag
    if finding.line == UNNAMED_LINE:
        topic = topic.replace(UNNAMED_LINE, "+", 1)
    keys: dict[str, Any] = {"topic": topic, "role": finding.role, **record.keys}
    keys |= {"tag": tag} if tag else {}
    if "asset_field" not in finding.keys:
        place = "tag" if asset in (tag or "") else "topic"
        before, found, after = keys[place].rpartition(asset)
        if shared and found and finding.name.asset == asset:
            keys[place] = f"{before}{ASSET}{after}"
        else:
            keys["asset"] = asset
    keys |= {"value_field": finding.path} if finding.path else {}
    return keys | {
        key: path for key, path in finding.keys.items() if path not in _READ_ANYWAY.get(key, ())
    }


def _add_codes(signal: DraftSignal) -> None:
    meant = [finding.meanings for finding in signal.findings if finding.meanings]
    # One machine's few codes may fit no preset where another's do.
    table = next((m.preset for m in meant if m.preset), None)
    shape = signal.keys.get("preset")
    if table and table != shape and (table == "packml" or not shape):
        signal.keys["preset"] = [shape, table] if shape else table
    codes: dict[str, dict[Code, None]] = defaultdict(dict)
    for m in meant:
        for meaning, some in m.codes.items():
            codes[meaning] |= dict.fromkeys(some)
    if codes:
        signal.keys["codes"] = {meaning: list(map(_spelt, some)) for meaning, some in codes.items()}
    signal.doubts += dict.fromkeys(m.doubt for m in meant if m.doubt)
    unmapped = {c: None for m in meant if m.preset == table for c in m.unmapped}
    if unmapped:
        listed = ", ".join(str(_spelt(code)) for code in unmapped)
        signal.doubts.append(
            f"these codes have no meaning yet: {listed}. Give each one under codes, as "
            "codes = { running = [1], starved = [2], blocked = [3], failed = [4, 5] }"
        )


def _spelt(code: Code) -> str | float:
    return int(code) if isinstance(code, float) and code.is_integer() and abs(code) < 1e15 else code
