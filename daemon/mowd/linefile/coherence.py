"""The rules that span a line file's sections.

`incoherences` reads the raw tables, and passes over whatever has the wrong shape, so that its
findings can be reported together with the schema's. `jams` reads the line that the tables describe.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Any

from mowd_models import Buffer, Line, Machine

Table = dict[str, Any]


def declared_names(raw: Table, kind: str, key: str = "name") -> list[str]:
    """The names of the file's machines, buffers, crews or jobs."""
    return [t[key].strip() for t in _tables(raw, kind) if isinstance(t.get(key), str)]


def incoherences(raw: Table) -> list[str]:
    """Each broken rule, with its place and its fix."""
    return [*_repeats(raw), *_islands(raw), *_methods(raw), *_requirement(raw), *_staffing(raw)]


def jams(line: Line, methods: dict[str, str]) -> list[str]:
    """Where parts could not keep moving, or the method of a section cannot follow them."""
    found = [
        f"[[machine]] {machine.name}, scrap: 1 leaves nothing for the buffer after it; give less"
        for machine, outputs in zip(line.machines, line.outputs, strict=True)
        if machine.scrap == 1 and outputs
    ]
    if all(m.scrap == 1 for m in line.machines) or (not found and _no_way_out(line)):
        found.append("[[machine]], scrap: every part ends as scrap; give the last machine less")
    for buffer in line.buffers:
        ends = product(buffer.sources, buffer.targets)
        misfits = (_misfits(buffer, line.machines[u], line.machines[v]) for u, v in ends)
        found += list(dict.fromkeys(f"[[buffer]] {buffer.name}, {p}" for ps in misfits for p in ps))
    if line.rules and not found:
        found += [
            f"[[buffer]] {line.buffers[b].name}: more parts go in than come out, or fewer, so the "
            "line would jam; in a loop, or between a disassembly and its assembly, leave out scrap "
            "and let makes equal batch"
            for b in line.unbalanced()[:1]
        ]
    return found + [
        f'[{section}], method: "{method}" does not cover {", ".join(line.rules)}; use "forecast"'
        for section, method in methods.items()
        if line.rules and method not in ("forecast", "auto")
    ]


def _no_way_out(line: Line) -> bool:
    """Whether every end of a line with no loop is a scrap bin."""
    place = {m: n for n, m in enumerate(line.flow_order)}
    loop = any(place[u] > place[v] for b in line.buffers for u, v in product(b.sources, b.targets))
    ends = (m for m, outputs in zip(line.machines, line.outputs, strict=True) if not outputs)
    return not loop and all(machine.scrap == 1 for machine in ends)


def _misfits(buffer: Buffer, source: Machine, target: Machine) -> Iterator[str]:
    put, take = source.output, target.batch
    step = 1 if source.scrap else math.gcd(put, take)
    moves = f"{source.name} puts {put} at once and {target.name} takes {take}"
    least = put + take - step
    if buffer.capacity < least and (buffer.capacity or least > put or put != take):
        yield (
            f"capacity: {buffer.capacity} is too small, as {moves}; give {least} or more, "
            "counting the places in which a batch is gathered"
        )
    elif buffer.capacity and buffer.resume_above > (most := buffer.capacity - put + step):
        yield f"resume_above: the level may never reach it, as {moves}; give {most} or less"
    elif buffer.capacity and buffer.resume_below is not None and buffer.resume_below < take - step:
        yield f"resume_below: it may never be reached, as {moves}; give {take - step} or more"


def _tables(raw: Table, kind: str) -> list[Table]:
    found = raw.get(kind)
    return [t for t in found if isinstance(t, dict)] if isinstance(found, list | tuple) else []


def _table(raw: Table, kind: str) -> Table:
    found = raw.get(kind)
    return found if isinstance(found, dict) else {}


def _words(table: Table, key: str) -> list[str]:
    found = table.get(key)
    return [
        w.strip() for w in (found if isinstance(found, list | tuple) else [found]) if type(w) is str
    ]


def _repeats(raw: Table) -> list[str]:
    groups = {
        "[[machine]] and [[buffer]]": declared_names(raw, "machine")
        + declared_names(raw, "buffer"),
        "[[product]]": declared_names(raw, "product"),
        "[[crew]]": declared_names(raw, "crew"),
        "[[job]]": declared_names(raw, "job", "id"),
    }
    return [
        f'{place}: "{name}" is used {count} times; give each a name of its own'
        for place, names in groups.items()
        for name, count in Counter(names).items()
        if count > 1
    ]


def _islands(raw: Table) -> list[str]:
    island = {name: [name] for name in declared_names(raw, "machine")}
    for buffer in _tables(raw, "buffer"):
        ends = [name for name in _words(buffer, "from") + _words(buffer, "to") if name in island]
        for name in ends[1:]:
            kept, joined = island[ends[0]], island[name]
            if kept is not joined:
                kept.extend(joined)
                island.update(dict.fromkeys(joined, kept))
    islands = sorted({id(i): i for i in island.values()}.values(), key=len, reverse=True)
    return [
        f"[[buffer]]: the line is disconnected, as no buffer joins {', '.join(apart)} to "
        f"{islands[0][0]}; add one, or give each line a file of its own"
        for apart in islands[1:]
    ]


def _routed(raw: Table) -> bool:
    buffers = _tables(raw, "buffer")
    if any(len(_words(buffer, end)) > 1 for buffer in buffers for end in ("from", "to")):
        return True
    return any(
        machine.get(key, "each") != "each"
        and sum(machine.get("name") in _words(buffer, end) for buffer in buffers) > 1
        for machine in _tables(raw, "machine")
        for key, end in (("takes", "to"), ("puts", "from"))
    )


def _methods(raw: Table) -> list[str]:
    return [
        f'[{section}], method: "{method}" does not cover parallel stations, splits or merges; '
        'use "forecast"'
        for section in ("passive", "active")
        if (method := _table(raw, section).get("method")) in ("epsl", "bernoulli", "heuristic")
        and _routed(raw)
    ]


def _requirement(raw: Table) -> list[str]:
    active, shifts = _table(raw, "active"), _tables(_table(raw, "calendar"), "shift")
    if active.get("requirement") == "tightened" and active.get("method") != "bernoulli":
        return ['[active], requirement: "tightened" needs method = "bernoulli"; add that']
    if active.get("requirement") != "target" or "target" in active:
        return []
    if shifts and all("target" in shift for shift in shifts):
        return []
    return ['[active], requirement: "target" needs the parts a shift; add target = 400, say']


def _staffing(raw: Table) -> list[str]:
    crews = _tables(raw, "crew")
    problems = []
    for job in _tables(raw, "job") if crews else []:
        skill, people = job.get("skill"), job.get("people", 1)
        able = [c.get("size", 1) for c in crews if skill is None or skill in _words(c, "skills")]
        place = f"[[job]] {job.get('id', '')}"
        if not able:
            problems.append(f'{place}, skill: no crew has "{skill}"; add it to a crew\'s skills')
        elif all(type(n) is int for n in [people, *able]) and people > max(able):
            problems.append(f"{place}, people: no crew that can do it has {people}; lower it")
    return problems
