"""MTConnect's nested JSON, in both its versions, as a flat list of observations."""

from collections.abc import Iterator
from typing import Any

from mowd.intake.formats.values import getter

_CATEGORIES = ("Events", "Samples", "Condition")


def flatten(document: Any) -> Any:
    """Observations with their `device`, `type` and `value`. Any other payload stays as it is."""
    if type(document) is not dict or "MTConnectStreams" not in document:
        return document
    sent = getter("MTConnectStreams.Header.creationTime")(document)
    return [
        {**observation, "sent": sent}
        for device in _named(document, "DeviceStream")
        for category in _CATEGORIES
        for group in _named(device, category)
        for observation in _observations(group, category, device.get("name"))
    ]


def _objects(node: Any) -> list[dict[str, Any]]:
    """The versions differ in what they wrap in lists."""
    return [item for item in (node if type(node) is list else [node]) if type(item) is dict]


def _named(node: Any, name: str) -> Iterator[dict[str, Any]]:
    for parent in _objects(node):
        for key, child in parent.items():
            yield from _objects(child) if key == name else _named(child, name)


def _observations(group: dict[str, Any], category: str, device: Any) -> Iterator[dict[str, Any]]:
    for element, items in group.items():
        # A condition's element is its level, such as Fault. Any other's is its type.
        own = {"value": element} if category == "Condition" else {"type": element}
        for item in _objects(items):
            yield {**item, **own, "device": device}
