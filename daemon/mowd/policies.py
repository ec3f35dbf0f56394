"""Solved policies, kept on disk so that each line is solved once.

A file's name is a digest of all that its policy depends on. A file that cannot be read or written
only costs solving again.
"""

import hashlib
import json
import logging
import os
import tempfile
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np

from mowd.linefile import Config
from mowd_models import Line
from mowd_models.policy import Crew, JobPrices, Policy, solve_policy
from mowd_models.policy.stored import FORMAT, from_arrays, to_arrays

__all__ = ["load_or_solve"]

log = logging.getLogger(__name__)


def cache_directory() -> Path:
    """$MOWD_CACHE_DIR, else systemd's $CACHE_DIRECTORY, else mowd/ in the XDG cache."""
    if own := os.environ.get("MOWD_CACHE_DIR"):
        return Path(own)
    if systemd := os.environ.get("CACHE_DIRECTORY"):
        return Path(systemd.split(":")[0])
    xdg = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (xdg if xdg.is_absolute() else Path.home() / ".cache") / "mowd"


def cached_policy(config: Config) -> Policy | None:
    """The line's policy if it has been solved before."""
    try:
        with _path(config).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return from_arrays(policy_line(config), arrays)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception as error:  # zipfile, zlib, numpy and json each have their own for bad bytes
        log.warning("The cached policy cannot be read, so it will be solved again: %s", error)
        return None


def load_or_solve(config: Config) -> Policy:
    """The line's policy, from the cache or else solved and put there. It can take a minute."""
    if policy := cached_policy(config):
        return policy
    policy = solve_policy(
        policy_line(config),
        method=config.policy.method,
        crews=_crews(config),
        memory_limit=config.policy.memory_limit_mb * 2**20,
        prices=_prices(config),
    )
    try:
        _write(_path(config), policy)
    except (OSError, RuntimeError) as error:  # RuntimeError: the user has no home
        log.warning(
            "The policy cannot be cached; set MOWD_CACHE_DIR to a writable folder: %s", error
        )
    return policy


def policy_line(config: Config) -> Line:
    """The line as the policy sees it: each job's stop includes the machine's isolation."""
    machines = []
    for machine, spec in zip(config.model.machines, config.machine, strict=True):
        if wear := machine.degradation:
            added = round(spec.isolation / machine.cycle_time)
            wear = replace(
                wear, maintenance_cycles=tuple(n + added for n in wear.maintenance_cycles)
            )
        machines.append(replace(machine, degradation=wear))
    return replace(config.model, machines=tuple(machines))


def _crews(config: Config) -> list[Crew]:
    return [Crew(crew.size, crew.lead_time, crew.per_repair) for crew in config.crew]


def _prices(config: Config) -> JobPrices:
    settings = config.policy
    each = [settings.job_costs.get(machine.name, settings.job_cost) for machine in config.machine]
    return JobPrices({m: price for m, price in enumerate(each) if price}, settings.hour_cost)


def _path(config: Config) -> Path:
    """The policy's file. The key holds plain values, so renaming a class does not change it."""
    line, settings = policy_line(config), config.policy
    machines = [astuple(replace(m, name="", cycle_cv=0.0)) for m in line.machines]
    buffers = [astuple(replace(b, name="")) for b in line.buffers]
    rest = astuple(replace(line, machines=(), buffers=(), named_bottleneck=None))
    terms = [*map(astuple, _crews(config)), astuple(_prices(config))]
    key = json.dumps([machines, buffers, rest, terms, settings.method, settings.memory_limit_mb])
    return (
        cache_directory() / f"policy-{FORMAT}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    )


def _write(path: Path, policy: Policy) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        arrays: dict[str, Any] = to_arrays(policy)
        np.savez_compressed(draft, **arrays)
        draft.replace(path)
