"""Random lines, and their futures by plain recursion on the rules, one scenario at a time."""

from functools import cache

from mowd_models import Buffer, Line, Machine
from mowd_models.forecast import FINISHED, LineState


def random_line(rng, noisy=False):
    """A serial line with, by chance, a feeder, a second exit and a pallet loop."""
    count = rng.randint(2, 6)
    ends = [(i, i + 1) for i in range(count - 1)]
    if count > 2 and rng.random() < 0.5:
        ends.append((rng.randint(1, count - 2), 0))
    for extra in ("feeder", "exit"):
        if rng.random() < 0.4:
            joint = rng.randrange(len(ends))
            ends.append((count, ends[joint][1]) if extra == "feeder" else (ends[joint][0], count))
            count += 1
    noise = {"cycle_cv": 0.2, "mtbf": 600.0, "mttr": 60.0} if noisy else {}
    machines = [Machine(f"M{i}", float(rng.randint(8, 20)), **noise) for i in range(count)]
    buffers = [
        Buffer(f"B{i}", (a,), (b,), rng.randint(2, 6), float(rng.choice([0, 0, 5])))
        for i, (a, b) in enumerate(ends)
    ]
    return Line(tuple(machines), tuple(buffers), rng.choice(["after_service", "before_service"]))


def random_state(rng, line, **more):
    """No buffer is empty or full, so every loop can move."""
    worked = {
        m: rng.choice([FINISHED, rng.randint(0, 7)])
        for m in range(len(line.machines))
        if rng.random() < 0.5 and line.blocking == "after_service"
    }
    return LineState([rng.randint(1, b.capacity - 1) for b in line.buffers], worked, **more)


def schedule(line, state, length, down=lambda m: 0.0):
    """The functions start(m, k) and release(m, k). `length(m, k)` is an operation's time.

    Ask for rising k, which keeps the recursion shallow.
    """

    def parts_ahead(b):
        return state.levels[b] + (line.buffers[b].target in state.worked)

    def room(m, k):
        for b in line.outputs[m]:
            buffer = line.buffers[b]
            if k + state.levels[b] >= buffer.capacity:
                yield start(buffer.target, k + parts_ahead(b) - buffer.capacity)

    @cache
    def start(m, k):
        bounds = [release(m, k - 1) if k else down(m)]
        if k or m not in state.worked:
            for b in line.inputs[m]:
                if k >= parts_ahead(b):
                    buffer = line.buffers[b]
                    bounds.append(release(buffer.source, k - parts_ahead(b)) + buffer.transit)
            bounds += room(m, k) if line.blocking == "before_service" else ()
        return max(bounds)

    @cache
    def release(m, k):
        return max([start(m, k) + length(m, k), *room(m, k)])

    return start, release
