"""Advice with its promises taken out, for the time in which it cannot be trusted."""

from typing import Any

_WITHDRAWN: dict[str, dict[str, Any]] = {
    "passive": {"windows": [], "odds": []},
    "active": {"duration_s": 0.0, "expected_loss": 0.0, "prices": []},
}


def withdrawn(kind: str, payload: Any, note: str) -> Any:
    """The payload of a publication of this kind, promising nothing, with a `note` on why."""
    if payload is None or kind in ("status", "response", "alert", "history"):
        return payload
    changes = {key: value for key, value in _WITHDRAWN.get(kind, {}).items() if key in payload}
    if kind == "action":
        changes = {"action": "run", "reason": note}
    elif kind == "plan":
        unplaced = dict.fromkeys(("start", "end", "window", "expected_loss", "crew"))
        unplaced |= {"status": "waiting", "reason": note}
        changes["jobs"] = [
            job | unplaced if job["status"] == "planned" else job for job in payload["jobs"]
        ]
    return payload | changes | {"note": note}
