"""The findings of a survey, as `mowd discover` lists them."""

from collections import Counter
from typing import Any

from mowd.intake.formats.values import as_code, as_text, is_blank
from mowd.onboarding.roles import Finding, findings
from mowd.onboarding.survey import Survey

_WIDTH = 44


def listing(survey: Survey) -> list[dict[str, Any]]:
    """An entry for each field. Those with a role come first."""
    found = sorted(findings(survey), key=lambda f: (not f.role, f.record.topic, f.record.tag or ""))
    return [
        {
            "topic": finding.record.topic,
            "tag": finding.record.tag,
            "field": finding.path or None,
            "shape": finding.record.shape,
            "messages": finding.count,
            "values": _values(finding),
            "role": finding.role,
            "asset": finding.asset if finding.role else None,
            "codes": _codes(finding),
        }
        for finding in found
    ]


def _values(finding: Finding) -> str:
    """A range of numbers, or the most frequent values."""
    heard = Counter(as_text(value) for value in finding.values if not is_blank(value))
    numbers = [code for code in map(as_code, heard) if isinstance(code, float)]
    if len(numbers) > 4 and len(numbers) >= 0.9 * len(heard) and finding.role != "state":
        return f"{min(numbers):.10g} to {max(numbers):.10g}"
    text = ", ".join(value for value, _ in heard.most_common(_WIDTH))
    return text if len(text) <= _WIDTH else f"{text[: _WIDTH - 3]}..."


def _codes(finding: Finding) -> str | None:
    if not finding.role or not finding.meanings:
        return None
    return "codes to map" if finding.meanings.unmapped else finding.meanings.preset
