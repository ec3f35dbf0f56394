"""`mowd report` on a week of eight machines, beside one run of that week in SimPROCESD.

python -m benchmarks.report [DAYS]
"""

import io
import json
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

from benchmarks.gauges import cpu_timed
from benchmarks.peer import Peer
from mowd.cli import app
from mowd.config import load_config
from mowd.engine import warm_up
from mowd.intake.logs import encode_line
from mowd.report import workers

MACHINE = """[[machine]]
name = "M{0}"
cycle_time = {1}
cycle_cv = 0.1
mtbf = "4h"
mttr = "20m"
"""
BUFFER = '[[buffer]]\nname = "B{0}"\nfrom = "M{0}"\nto = "M{1}"\ncapacity = {2}\n'


def measure(days: float = 7) -> dict[str, float]:
    """CPU time on one core. The repairs have no estimates, and the tick is the default one."""
    with tempfile.TemporaryDirectory() as folder:
        line, log = Path(folder, "line.toml"), Path(folder, "log.jsonl")
        line.write_text(
            '[line]\nname = "week"\n'
            + "".join(MACHINE.format(m, 50 + 3 * m % 11) for m in range(8))
            + "".join(BUFFER.format(m, m + 1, 8 + 5 * m % 9) for m in range(7))
        )
        config = load_config(line)
        peer, _ = cpu_timed(Peer(config, 1, 0.95).run, 86400 * days)
        messages = Peer(config, 1, 0.95).record(86400 * days, announce=False)
        log.write_text("".join(f"{encode_line(message)}\n" for message in messages))
        warm_up(config)
        command = ["report", str(line), str(log), "-o", str(Path(folder, "page.html"))]
        with mock.patch.object(workers, "cores", lambda: 1), redirect_stdout(io.StringIO()):
            report, _ = cpu_timed(lambda: app(command, standalone_mode=False))
    return {"mowd": report, "simprocesd": peer, "times": report / peer}


if __name__ == "__main__":
    print(json.dumps(measure(*map(float, sys.argv[1:])), indent=2))
