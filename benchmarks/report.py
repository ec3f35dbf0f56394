"""`mowd report` on a week of eight machines at the default tick, beside that week in SimPROCESD.

The line is that of benchmarks/serial_plant.py, with no repair estimates. Both figures are CPU time.

    python -m benchmarks.report [DAYS]
"""

import contextlib
import io
import json
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.peer import Peer
from benchmarks.serial_plant import START, Design, SerialPlant
from mowd.cli import app
from mowd.config import load_config
from mowd.engine import warm_up
from mowd.intake.logs.jsonl import encode_line


def _line_file(design: Design) -> str:
    tables = design.tables(tick=0)
    return '[line]\nname = "trial"\n' + "".join(
        f"[[{kind}]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
        for kind in ("machine", "buffer")
        for table in tables[kind]
    )


def measure(days: float = 7) -> dict[str, float]:
    design, seconds = Design.drawn(7000), days * 86400
    with tempfile.TemporaryDirectory() as folder:
        line, log, page = (Path(folder) / name for name in ("line.toml", "log.jsonl", "page.html"))
        line.write_text(_line_file(design))
        messages = SerialPlant(design, 7000, "none").run_until(START + seconds)
        log.write_text("".join(encode_line(message).rstrip() + "\n" for message in messages))
        config = load_config(line)
        warm_up(config)
        began = time.process_time()
        Peer(config, seed=1).run(seconds)
        peer, began = time.process_time() - began, time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            app(["report", str(line), str(log), "--output", str(page)], standalone_mode=False)
        own = time.process_time() - began
    return {"messages": len(messages), "mowd": own, "simprocesd": peer, "times": own / peer}


if __name__ == "__main__":
    print(json.dumps(measure(*map(float, sys.argv[1:])), indent=2))
