"""The CPU time of `mowd report` on a simulated shift of the example serial line."""

import json
import time
from pathlib import Path

from mowd.config import load_config
from mowd.engine import warm_up
from mowd.report import page
from mowd.report.replay import replay
from mowd.report.tally import Tally
from mowd.shifts import Calendar
from mowd.simulator import DEFAULT_START, Plant

LINE = Path(__file__).parent.parent / "config" / "serial.toml"


def measure(hours: float = 8) -> dict[str, float]:
    config, end = load_config(LINE), DEFAULT_START + 3600 * hours
    messages = list(Plant(config).run_until(end))
    warm_up(config)
    began = time.process_time()
    tally = Tally(
        config, Calendar(config.calendar, config.active.horizon), (DEFAULT_START, end), 300
    )
    problems = replay(iter(messages), tally)
    page.render(tally, title=None, log="log", sheet="windows.csv", problems=problems)
    seconds = time.process_time() - began
    return {"messages": len(messages), "cpu_s": seconds, "times_real_time": 3600 * hours / seconds}


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
