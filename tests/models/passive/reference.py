"""Lines for the passive tests, and plain versions of the method to check it against."""

import functools

from mowd_models import Buffer, Line, Machine

LOOP_LEVELS = (4, 2, 1, 2, 1, 2)


def layout(cycle_times, links, **options):
    """`links` are (source, target, capacity) or (source, target, capacity, transit)."""
    machines = tuple(Machine(f"M{i + 1}", float(t)) for i, t in enumerate(cycle_times))
    buffers = tuple(Buffer(f"B{i}", (s,), (t,), *rest) for i, (s, t, *rest) in enumerate(links))
    return Line(machines, buffers, **options)


def closed_loop(**options):
    """Table 2.1."""
    links = [(3, 0, 5), (0, 1, 3), (1, 2, 2), (2, 3, 4), (3, 4, 3), (4, 5, 5)]
    return layout([62, 60, 59, 61, 60, 65], links, **options)


def random_layout(rng, **options):
    """Up to eight machines with branches and loops, and levels that keep every loop moving."""
    size = rng.randint(3, 8)
    pairs = [(rng.randrange(i), i)[:: rng.choice([1, -1])] for i in range(1, size)]
    pairs += [tuple(rng.sample(range(size), 2)) for _ in range(rng.randint(0, 4))]
    links = [(*pair, rng.randint(2, 7)) for pair in pairs]
    line = layout(rng.sample(range(20, 70), size), links, **options)
    return line, tuple(rng.randint(1, capacity - 1) for *_, capacity in links)


def every_route(line, levels, machine):
    """(consume, resume) of every pseudo serial line from `machine`, blocking after service."""
    pace = line.machines[line.bottleneck].cycle_time

    def walk(here, seen, parts, resume, holds_a_finished_part):
        if here == line.bottleneck:
            yield parts * pace, resume
            return
        work = 0 if holds_a_finished_part else line.machines[here].cycle_time
        for b, level in zip(line.buffers, levels, strict=True):
            if b.source == here and b.target not in seen:
                later = resume + work + b.transit
                yield from walk(b.target, {*seen, b.target}, parts + level, later, False)
            if b.target == here and b.source not in seen:
                yield from walk(
                    b.source, {*seen, b.source}, parts + b.capacity - level, resume, True
                )

    return sorted(walk(machine, {machine}, 0, 0, False))


def exact_idle(line, levels, ready, parts=80):
    """The bottleneck's idle spans, part by part, from empty machines that start at `ready`."""

    @functools.cache
    def start(m, k):
        times = [ready.get(m, 0), release(m, k - 1) if k else 0]
        for b in line.inputs[m]:
            if k >= levels[b]:
                times.append(
                    release(line.buffers[b].source, k - levels[b]) + line.buffers[b].transit
                )
        return max([*times, room(m, k) if line.blocking == "before_service" else 0])

    @functools.cache
    def release(m, k):
        return max(start(m, k) + line.machines[m].cycle_time, room(m, k))

    def room(m, k):
        taken = [(b, k + levels[b] - line.buffers[b].capacity) for b in line.outputs[m]]
        return max([0, *(start(line.buffers[b].target, n) for b, n in taken if n >= 0)])

    spans, free = [], 0
    for k in range(parts):
        begins = start(line.bottleneck, k)
        if begins > free:
            spans.append((free, begins))
        free = begins + line.machines[line.bottleneck].cycle_time
    return spans
