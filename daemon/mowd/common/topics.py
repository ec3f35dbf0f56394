"""The catalogue of topics. docs/payloads.md describes each."""

from typing import Literal

Signal = Literal["state", "health", "level", "quality", "product"]
Request = Literal["job", "estimate"]


def signal(line: str, asset: str, name: Signal) -> str:
    """The default topic on which a plant publishes a signal of a machine or a buffer."""
    return f"plant/{line}/{'buffer' if name == 'level' else 'machine'}/{asset}/{name}"


def request(line: str, about: Request) -> str:
    """Where requests go. The answer comes on `mowd/LINE/response`."""
    return f"mowd/{line}/request/{about}"


def output(line: str, kind: str, machine: str | None = None) -> str:
    """Where mowd publishes on the line, or on one of its machines."""
    return f"mowd/{line}/{kind}" if machine is None else f"mowd/{line}/{machine}/{kind}"
