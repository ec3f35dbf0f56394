"""The checks of input that the passive and the active window models share."""

from collections.abc import Sequence

from mowd_models.line import Line, ModelError


def check_plain(line: Line, model: str) -> None:
    """Refuse a line on which parts can take different ways, or do not move singly and freely."""
    line.check_rules(model)
    if line.routed:
        raise ModelError(
            f"{model} needs every part to pass every machine, and this line has parallel "
            'stations, splits or merges; use the method "forecast"'
        )


def check_machine(line: Line, machine: int) -> None:
    """Refuse an index that does not belong to a machine."""
    if not 0 <= machine < len(line.machines):
        raise ModelError(
            f"there is no machine {machine}; give an index from 0 to {len(line.machines) - 1}"
        )


def check_levels(line: Line, levels: Sequence[int]) -> None:
    """Refuse levels that the line's buffers cannot hold."""
    if len(levels) != len(line.buffers):
        raise ModelError(
            f"{len(levels)} levels were given for {len(line.buffers)} buffers; give one a buffer"
        )
    for buffer, level in zip(line.buffers, levels, strict=True):
        if not 0 <= level <= buffer.capacity:
            raise ModelError(
                f"buffer {buffer.name} cannot hold {level} parts; "
                f"give a level from 0 to its capacity, {buffer.capacity}"
            )
