"""How the benchmarks take time and memory."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def timed(work, *arguments) -> float:
    """The seconds that the work takes, on the wall clock."""
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def cpu_timed(work, *arguments) -> tuple:
    """The CPU seconds that the work takes, and its result."""
    began = time.process_time()
    result = work(*arguments)
    return time.process_time() - began, result


def memory_mib(field: str) -> float:
    """This process's resident size, "VmRSS", or the peak of that, "VmHWM". Linux only."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def cpu_ticks() -> tuple[int, int]:
    """The time that this machine has computed for, and that a hypervisor has kept it waiting."""
    user, nice, system, _, _, irq, softirq, steal = map(
        int, Path("/proc/stat").read_text().split()[1:9]
    )
    return user + nice + system + irq + softirq, steal


def in_new_process(work, *arguments):
    """The work's result, from a process that has done nothing else."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()
