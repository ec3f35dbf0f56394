"""A pipeline together with all else that shapes a daemon's advice.

Besides messages, advice depends on what happened to the daemon. Each such thing is a mark: a JSON
object with a `kind` and a `ts` in epoch seconds. The journal holds marks between its messages,
and an exported log carries them on the message that follows. Running live, recovering and
replaying all follow them here, and so give the same bytes.

| kind   | Means |
|--------|-------|
| clock  | The ticks before `ts` were run. |
| skip   | The ticks before `ts` were left out: mowd was down or behind, or the clock jumped. |
| policy | From here the solved policy serves, or with `solved` false the control limit. |
| link   | The broker has been away `since` then; or with `up`, all that it queued has come. |
| line   | The line file with the digest `was` gave way to `line`. The control limit serves again. |

A mark that is not understood is passed over, and so is a `line` mark for another line file than the
one in force: a replay with an edited file keeps to that file.
"""

import hashlib
import json
import logging
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mowd.events import Message
from mowd.linefile import Config
from mowd.payloads import Step
from mowd.pipeline import PassiveOnly, Pipeline
from mowd.policies import load_or_solve
from mowd_models.policy import Policy

log = logging.getLogger(__name__)

Mark = dict[str, Any]

_NOT_ADVICE = {"mqtt", "influxdb", "http", "store", "webhook", "log", "notify", "work_orders"}
_LATEST_TIME = 2.5e11


def describe(config: Config) -> dict[str, Any]:
    """The part of a line file that advice depends on, as JSON values."""
    return config.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=_NOT_ADVICE)


def digest(config: Config) -> str:
    """The same for line files that give the same advice, wherever they lie."""
    tables = config.model_dump(exclude_defaults=True, exclude=_NOT_ADVICE)
    text = json.dumps(tables, default=lambda v: v.name if isinstance(v, Path) else str(v))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def line_mark(old: Config, new: Config) -> Mark:
    return {"kind": "line", "was": digest(old), "line": describe(new)}


def needs_policy(config: Config) -> bool:
    return any(machine.degradation for machine in config.machine)


class JournalledPipeline:
    """A pipeline that follows marks. It belongs to one thread at a time."""

    def __init__(
        self,
        config: Config,
        snapshot: dict[str, Any] | None = None,
        policy: Callable[[Config], Policy | None] = load_or_solve,
        passive_only: PassiveOnly | None = None,
    ) -> None:
        """Start afresh, or go on from a `snapshot` under the line file that it was taken with.

        `policy` gives a line's solved policy, or None where there is none to be had.
        """
        saved = snapshot or {}
        if saved and saved["digest"] != digest(config):
            config = _restored(saved["line"]) or config
        self._policy = policy
        self.pipeline = Pipeline(config, saved.get("pipeline"), passive_only)
        self.solved = False
        """Whether the solved policy serves."""
        self._use_policy(saved.get("solved", True))

    def snapshot(self) -> dict[str, Any]:
        """The whole state, as plain JSON values."""
        config = self.pipeline.config
        return {
            "pipeline": self.pipeline.snapshot(),
            "solved": self.solved,
            "line": describe(config),
            "digest": digest(config),
        }

    def follow(self, mark: Mark) -> Iterator[Step]:
        """Do what a mark says."""
        kind, ts, pipeline = mark.get("kind"), mark.get("ts"), self.pipeline
        if not isinstance(ts, int | float) or not 0 <= ts < _LATEST_TIME:
            return
        if kind == "clock" and ts >= (pipeline.now or 0):
            yield from pipeline.advance(ts)
        elif kind == "skip" and ts >= (pipeline.now or 0):
            pipeline.skip_to(ts)
        elif kind == "link" and ts >= (pipeline.now or 0):
            yield self._follow_link(mark, ts)
        elif kind == "policy":
            self._use_policy(mark.get("solved") is True)
        elif kind == "line" and mark.get("was") == digest(pipeline.config):
            self.pipeline = self.under(_restored(mark.get("line")) or pipeline.config)
            self.solved = False

    def under(self, config: Config) -> Pipeline:
        """A copy of the pipeline under another line file, as the store would give it back."""
        return Pipeline(config, json.loads(json.dumps(self.pipeline.snapshot())))

    def replay(self, messages: Iterable[Message]) -> Iterator[Step]:
        """Every step of a log, ending with a tick at its last message."""
        for message in messages:
            for mark in message.marks:
                yield from self.follow(mark)
            yield from self.pipeline.feed(message)
        yield from self.pipeline.replay(())

    def _follow_link(self, mark: Mark, ts: float) -> Step:
        decoder, since = self.pipeline.decoder, mark.get("since")
        if mark.get("up") is True:
            events = decoder.restore_link(ts, missed=mark.get("missed") is True)
        else:
            known = isinstance(since, int | float) and 0 <= since <= ts
            events = decoder.lose_link(ts, mark["since"] if known else ts)
        return self.pipeline.tick(ts, events)

    def _use_policy(self, solved: bool) -> None:
        config = self.pipeline.config
        policy = self._policy(config) if solved and needs_policy(config) else None
        if policy is not None:
            self.pipeline.engine.use_policy(policy)
        elif self.solved:
            self.pipeline = self.under(config)  # A new engine starts on its own control limit.
        self.solved = policy is not None


def _restored(line: Any) -> Config | None:
    try:
        return Config.model_validate(line)
    except ValidationError as error:
        log.warning("A recorded line file cannot be read, so the present one serves: %s", error)
        return None
