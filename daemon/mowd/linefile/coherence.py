"""The rules that span a line file's sections.

They read the raw tables, and pass over whatever has the wrong shape, so that their findings can be
reported together with the schema's.
"""

from collections import Counter
from typing import Any

Table = dict[str, Any]


def declared_names(raw: Table, kind: str, key: str = "name") -> list[str]:
    """The names of the file's machines, buffers, crews or jobs."""
    return [t[key].strip() for t in _tables(raw, kind) if isinstance(t.get(key), str)]


def incoherences(raw: Table) -> list[str]:
    """Each broken rule, with its place and its fix."""
    return [*_repeats(raw), *_islands(raw), *_methods(raw), *_requirement(raw), *_staffing(raw)]


def _tables(raw: Table, kind: str) -> list[Table]:
    found = raw.get(kind)
    return [t for t in found if isinstance(t, dict)] if isinstance(found, list) else []


def _table(raw: Table, kind: str) -> Table:
    found = raw.get(kind)
    return found if isinstance(found, dict) else {}


def _words(table: Table, key: str) -> list[str]:
    found = table.get(key)
    return [w.strip() for w in (found if isinstance(found, list) else [found]) if type(w) is str]


def _repeats(raw: Table) -> list[str]:
    groups = {
        "[[machine]] and [[buffer]]": declared_names(raw, "machine")
        + declared_names(raw, "buffer"),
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
