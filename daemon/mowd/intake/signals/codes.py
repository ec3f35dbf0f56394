"""A plant's codes, and what they mean."""

from typing import Any

from mowd.intake.formats.presets import Table
from mowd.intake.formats.values import as_code
from mowd.linefile.inputs import ANY_CODE, code_range


class CodeTable:
    """Looks up the meaning of a plant's code.

    Earlier tables win. Within a table, a single code wins, and then the narrowest range.
    """

    def __init__(self, *tables: Table) -> None:
        self._layers = [_layer(table) for table in tables if table]
        self._otherwise = next(
            (meaning for table in tables for meaning, codes in table.items() if ANY_CODE in codes),
            None,
        )

    def meaning(self, value: Any) -> str | None:
        code = as_code(value)
        for single, ranges in self._layers:
            if code in single:
                return single[code]
            if type(code) is float:
                for least, most, meaning in ranges:
                    if least <= code <= most:
                        return meaning
        return self._otherwise


def _layer(table: Table) -> tuple[dict[str | float, str], list[tuple[float, float, str]]]:
    single, ranges = {}, []
    for meaning, codes in table.items():
        for code in codes:
            if ends := code_range(code):
                ranges.append((*ends, meaning))
            else:
                single[as_code(code)] = meaning
    return single, sorted(ranges, key=lambda span: span[1] - span[0])
