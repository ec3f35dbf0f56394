"""The plant's names for machines and buffers, and the line file's."""

from collections.abc import Sequence
from typing import Any

from mowd.intake.formats.values import as_code
from mowd.linefile import Config


class AssetNames:
    """Finds the line file's name for the plant's. Case, and 1 against "01", make no difference."""

    def __init__(self, config: Config) -> None:
        self._kinds = {"machine": config.machine_index, "buffer": config.buffer_index}
        self._exact = {kind: self._known(config, names) for kind, names in self._kinds.items()}
        self._loose = {
            kind: {as_code(theirs): ours for theirs, ours in names.items()}
            for kind, names in self._exact.items()
        }

    @staticmethod
    def _known(config: Config, names: dict[str, int]) -> dict[str, str]:
        others = {theirs: ours for theirs, ours in config.input.names.items() if ours in names}
        return {name: name for name in names} | others

    def find(self, name: Any, kinds: Sequence[str]) -> str | None:
        for kind in kinds:
            found = self._exact[kind].get(name) if type(name) is str else None
            if found := found or self._loose[kind].get(as_code(name)):
                return found
        return None

    def of(self, kinds: Sequence[str]) -> list[str]:
        return [name for kind in kinds for name in self._kinds[kind]]
