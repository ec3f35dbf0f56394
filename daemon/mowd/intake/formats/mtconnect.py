"""MTConnect's nested JSON, in both its versions, as a flat list of observations."""

from collections.abc import Iterator
from typing import Any

from mowd.intake.formats.values import as_text, getter, is_blank

_CATEGORIES = ("Events", "Samples", "Condition")
_LEVELS = ("normal", "warning", "fault", "unavailable")


def flatten(document: Any) -> Any:
    """Observations with their `device`, `type` and `value`. Any other payload stays as it is.

    A condition's value is its level, and its text is the `reason`.
    """
    if type(document) is list:
        return [_by_level(item) for item in document]
    if not is_document(document):
        return _by_level(document)
    sent = getter("MTConnectStreams.Header.creationTime")(document)
    return [
        {**_by_level(observation), "sent": sent}
        for device in _named(document, "DeviceStream")
        for category in _CATEGORIES
        for group in _named(device, category)
        for observation in _observations(group, category, device.get("name"))
    ]


def is_document(payload: Any) -> bool:
    return type(payload) is dict and "MTConnectStreams" in payload


def is_complete(payload: Any, topic: str) -> bool:
    """Whether it lists all that stands, and not only the changes. Only the topic tells."""
    levels = topic.casefold().split("/")
    return "current" in levels or (is_document(payload) and "sample" not in levels)


def condition_of(item: dict[str, Any], value: Any) -> tuple[str, str] | None:
    """The data item and the code, if the observation can be a condition's."""
    if type(value) is not str or value.strip().lower() not in _LEVELS:
        return None
    name, code = item.get("dataItemId", item.get("name")), item.get("nativeCode")
    return "" if is_blank(name) else as_text(name), "" if is_blank(code) else as_text(code)


def _by_level(item: Any) -> Any:
    level = item.get("level") if type(item) is dict else None
    if type(level) is not str or level.lower() not in _LEVELS:
        return item
    texts = (item.get(key) for key in ("reason", "message", "result", "value"))
    text = next((t for t in texts if type(t) is str and t and t.lower() not in _LEVELS), None)
    return item | {"result": level, "value": level, "reason": text}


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
        own = {"level": element} if category == "Condition" else {"type": element}
        for item in _objects(items):
            yield {**item, **own, "device": device}
