"""The demo's parts, put together. They speak to each other over MQTT, as in a plant."""

import asyncio
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

from rich.console import Console
from rich.live import Live

from mowd.board.endpoints import add_routes
from mowd.common.wording import ISOLATE_FIRST
from mowd.config import load_config, parse_config
from mowd.demo.broker import embedded_broker, free_address
from mowd.demo.screen import screen
from mowd.demo.script import PUMP_LINE, DemoScript, Story, story_for
from mowd.demo.summary import AdviceSummary
from mowd.demo.text_view import TextView
from mowd.linefile import Config
from mowd.service.daemon import Daemon, serve
from mowd.service.runtime.tasks import first_to_end
from mowd.simulator.live import publish
from mowd_models._jit import on_first_compile

_BOARD_PORT = 8470
_FRAME = 0.25
_COMPILING = "Compiling the numerical kernels. Only the first start has this wait."
_SIMULATED = {
    "line", "machine", "buffer", "product", "passive", "active", "forecast", "policy", "plan",
    "crew", "job",
}  # fmt: skip
"""The sections of a line file that the demo keeps. It is always at work, and tells nobody."""


async def run(listen: str | None, line: Path | None = None) -> None:
    """Run until cancelled. Without `listen`, the board takes its usual port or else a free one."""
    broker = free_address()
    if line is None:
        tables = tomllib.loads(files("mowd.demo").joinpath("line.toml").read_text(encoding="utf-8"))
    else:
        tables = _simulated_tables(load_config(line))
    tables["mqtt"] = {"url": f"mqtt://{broker}"}
    tables["http"] = {"listen": listen or free_address(_BOARD_PORT)}
    config = parse_config(tables)
    story = PUMP_LINE if line is None else story_for(config)
    ready: asyncio.Future[Daemon] = asyncio.get_running_loop().create_future()
    with TemporaryDirectory(prefix="mowd-demo-") as state_dir:
        async with embedded_broker(broker):
            await first_to_end(
                asyncio.create_task(_show(config, story, ready), name="show"),
                asyncio.create_task(
                    serve(config, Path(state_dir), add_routes, ready.set_result), name="mowd"
                ),
            )


def _simulated_tables(config: Config) -> dict[str, Any]:
    tables = config.model_dump(by_alias=True, exclude_unset=True, include=_SIMULATED)
    tables["input"] = {"initial_levels": config.input.initial_levels}
    if config.active.requirement == "target" and config.active.target is None:
        del tables["active"]["requirement"]  # The targets were those of the shifts.
    return tables


async def _show(config: Config, story: Story, ready: asyncio.Future[Daemon]) -> None:
    with on_first_compile(lambda: print(_COMPILING, file=sys.stderr, flush=True)):
        await asyncio.wait([ready])
    daemon = ready.result()

    def summary() -> AdviceSummary:
        return AdviceSummary(daemon.backend.retained(), time.time())

    print(f"{story.opening} You are its maintenance crew.")
    print(ISOLATE_FIRST)
    if daemon.url:
        print(f"Board:  {daemon.url}#token={quote(daemon.token, safe='')}")
    print(f"Broker: {config.mqtt.url}, topics plant/# and mowd/#\n", flush=True)
    while not summary().get("status", None, "online"):
        await asyncio.sleep(0.05)
    script = DemoScript(config, story)
    script.follow_estimates(daemon.backend)
    plant = asyncio.create_task(publish(script.plant, config.mqtt), name="plant")
    try:
        with _view(config) as draw:
            while not (await asyncio.wait([plant], timeout=_FRAME))[0]:
                now = summary()
                script.follow(now)
                draw(now)
        plant.result()
    finally:
        plant.cancel()
        await asyncio.gather(plant, return_exceptions=True)


@contextmanager
def _view(config: Config) -> Iterator[Callable[[AdviceSummary], None]]:
    console, text_view = Console(), TextView(list(config.machine_index))

    def print_changes(summary: AdviceSummary) -> None:
        for line in text_view.lines(summary):
            print(line, flush=True)

    if sys.stdout.isatty() and not console.is_dumb_terminal:
        with Live(console=console, auto_refresh=False) as live:
            yield lambda summary: live.update(screen(config, summary), refresh=True)
    else:
        yield print_changes
