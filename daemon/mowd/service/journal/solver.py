"""Solves the line's policy in the background. The control limit serves meanwhile."""

import asyncio
import logging
import time

from mowd.journalled_pipeline import digest, needs_policy
from mowd.linefile import Config
from mowd.policies import cached_policy, load_or_solve
from mowd.service.journal.sequencer import Journal
from mowd.service.runtime.status import Health
from mowd.service.runtime.threads import in_background
from mowd_models.policy import Policy

log = logging.getLogger(__name__)


class PolicySolver:
    """Solves the maintenance policy in the background, and journals when it is ready."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._solved: dict[str, Policy] = {}
        self._wanted: Config | None = None
        self._asked = asyncio.Event()

    def policy(self, config: Config) -> Policy | None:
        """The solved policy, if it can be had at once. Any thread may ask."""
        return self._solved.get(digest(config)) or cached_policy(config)

    def want(self, config: Config) -> None:
        """Have `run` solve for this line file, and forget any earlier one."""
        self._wanted = config if needs_policy(config) else None
        self._health.clear("policy")
        self._asked.set()

    async def run(self, journal: Journal) -> None:
        while await self._asked.wait():
            self._asked.clear()
            if (config := self._wanted) is None:
                continue
            began = time.monotonic()
            log.info("Solving the maintenance policy; the control limit serves until it is ready")
            try:
                policy = await in_background(load_or_solve, config)
            except Exception as error:
                problem = f"The policy cannot be solved, so the control limit serves: {error}"
                if config is self._wanted:
                    self._health.alarm("policy", problem)
                continue
            if config is self._wanted:
                self._solved = {digest(config): policy}
                journal.mark({"kind": "policy", "solved": True})
                log.info("The policy is ready after %.1f s", time.monotonic() - began)
