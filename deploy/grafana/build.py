"""Writes dashboards/*.json. Run it from the project's root: `python -m deploy.grafana.build`."""

import json
from pathlib import Path

from deploy.grafana.crew import crew
from deploy.grafana.line import line
from deploy.grafana.plant import plant
from deploy.grafana.trust import trust

FOLDER = Path(__file__).parent / "dashboards"


def files() -> dict[Path, str]:
    """The text of each dashboard, by its path."""
    return {
        FOLDER / f"{make.__name__}.json": json.dumps(make(), indent=1, ensure_ascii=False) + "\n"
        for make in (crew, line, plant, trust)
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
