"""Which buffers a machine's parts come from and go to, where its messages may not say."""

from collections.abc import Callable

from mowd.intake.tracking.buffers import BufferTracker, PartMove


def take(buffers: BufferTracker, m: int, move: PartMove) -> list[int]:
    """Take parts into a machine. Gives the derived buffers that they surely came from."""
    line, ranges, part = buffers.line, buffers.ranges, move.part
    inputs = list(line.inputs[m])
    unsure = False
    if part:
        buffers.branches.turned_up(part, [line.buffers[b].name for b in inputs])
    if line.machines[m].takes == "any" and len(inputs) > 1:
        inputs = _merging_from(buffers, inputs, move)
        unsure = len(inputs) > 1
    inputs = buffers.derived(inputs)
    places = [ranges[b].place_of(part) for b in inputs]
    if part and all(place is None for place in places) and _withdraw(buffers, part, move.ts):
        return []
    for b, place in zip(inputs, places, strict=True):
        level_range = ranges[b]
        if place is not None:
            level_range.take_known(place, line.buffers[b].capacity)
            buffers.update(b, move.ts, move.moved)
        elif part and level_range.keeps_ids and level_range.high == len(level_range.parts):
            continue  # It was never counted in.
        elif unsure:
            buffers.shift(b, -move.count, 0, move.ts)
        else:
            buffers.take(b, move)
    return [] if unsure else inputs


def put(buffers: BufferTracker, m: int, move: PartMove, passed: Callable[[int], bool]) -> list[int]:
    """Put a machine's parts, unless they have `passed` already. Gives the buffers concerned."""
    line, ranges = buffers.line, buffers.ranges
    outputs = list(line.outputs[m])
    split = line.machines[m].puts != "each" and len(outputs) > 1
    if split and move.buffer is not None and move.buffer in outputs:
        outputs = [move.buffer]
    elif split and move.part:
        # A guess, which is put right when the part turns up.
        likely = buffers.branches.guess(move.part, [line.buffers[b].name for b in outputs])
        outputs = [b for b in outputs if likely in (None, line.buffers[b].name)]
        outputs = [min(outputs, key=lambda b: (ranges[b].high + 1) / line.buffers[b].share)]
    derived = buffers.derived(outputs) if move.count else []
    for b in derived:
        if split and len(outputs) > 1:
            buffers.shift(b, 0, move.count, move.ts)
        elif not passed(b):
            buffers.put(b, move)
    return derived


def _merging_from(buffers: BufferTracker, inputs: list[int], move: PartMove) -> list[int]:
    """The buffers that a part may have come from at a merge.

    That is the named one, or the one that holds the part or the oldest part, or else all.
    """
    ranges = buffers.ranges
    if move.buffer is not None and move.buffer in inputs:
        return [move.buffer]
    if holders := [b for b in inputs if ranges[b].place_of(move.part) is not None]:
        return holders[:1]
    possible = [b for b in inputs if not buffers.empty(b, move.ts)[0]] or inputs
    if all(0 < ranges[b].high == len(ranges[b].parts) for b in possible):
        return [min(possible, key=lambda b: ranges[b].parts[0][0])]
    return possible


def _withdraw(buffers: BufferTracker, part: str, ts: float) -> bool:
    """A part turns up at a machine, so it is not in the buffer where we had it."""
    for b, level_range in enumerate(buffers.ranges):
        if not level_range.reported and (place := level_range.place_of(part)) is not None:
            del level_range.parts[place]
            buffers.shift(b, -1, -1, ts)
            return True
    return False
