"""Run mowd and each peer on the same work, and print the ratios beside their targets.

    python -m benchmarks [NAME ...]

Each benchmark has a process to itself. Run them on a machine that is doing nothing else.
"""

import importlib
import sys
from collections.abc import Iterator

from benchmarks.gauges import cpu_ticks, in_new_process

NAMES = ("forecast", "report", "latency", "intake", "mdp", "bernoulli", "growth", "startup")
Row = tuple[str, str, str, bool | None]
"""The work, the figures, the target, and whether that is met."""


def _rows(name: str, found: dict) -> Iterator[Row]:
    if name == "forecast":
        operations, replay = found["operations"], found["replay"]
        text = "{mowd:.3f} s (longest {longest:.3f}); SimPROCESD {simprocesd:.2f} s: 1/{times:.0f}"
        for work, tick, times in (
            ("Tick of 120 machines", found["tick"], 50),
            ("With parallel stations", found["parallel"], 15),
        ):
            yield work, text.format(**tick), f"1/{times}", tick["times"] >= times
        text = "{mowd:.3g} a second; SimPROCESD {simprocesd:.3g}: {times:,.0f} times"
        yield "Forecast operations", text.format(**operations), "3,000", operations["times"] >= 3000
        text = "{seconds:.1f} s: {times:,.0f} times the shift's pace"
        yield "Replay of a shift", text.format(**replay), "1,000", replay["times"] >= 1000
    elif name == "report":
        text = "{mowd:.0f} s; SimPROCESD {simprocesd:.1f} s: {times:.0f} times"
        yield "Report on a week", text.format(**found), "10", found["times"] <= 10
    elif name == "latency":
        text = "{mowd_p99_ms} ms (median {mowd_p50_ms}); echo {echo_p99_ms} ms: {p99_more_ms} more"
        yield "Failure to window, p99", text.format(**found), "15 ms", found["p99_more_ms"] <= 15
    elif name == "intake":
        text = "{mowd_per_s:,} a second; aiomqtt {aiomqtt_per_s:,}: {ratio}"
        yield "Intake", text.format(**found), "0.5", found["ratio"] >= 0.5
    elif name == "mdp":
        ours, peer = found["mowd"], found[found["peer"]]
        for work, key, unit in (("time", "seconds", "s"), ("memory", "mib", "MiB")):
            times = peer[key] / ours[key]
            text = f"{ours[key]:.3g} {unit}; {found['peer']} {peer[key]:.3g} {unit}: 1/{times:.0f}"
            yield f"Exact MDP, {work}", text, "1/5", times >= 5
    elif name == "bernoulli":
        text = "{mowd:.3f} s; NumPy {plain:.1f} s, batched {batched:.1f} s".format(
            **found["seconds"]
        )
        text += ": {times_faster:.0f} and {times_faster_than_batched:.0f} times".format(**found)
        yield "Bernoulli windows", text, "100", found["times_faster"] >= 100
        seconds = found["steady_seconds"]
        yield "Against the steady rate", f"{seconds:.1f} s", "a tick of 10 s", seconds <= 10
    elif name == "growth":
        for case, row in found.items():
            yield (
                case,
                "{seconds:.4f} s, {more_mib:.0f} MiB above {loaded_mib:.0f}".format(**row),
                "",
                None,
            )
    else:
        for what, seconds in found.items():
            yield f"Start of {what}", f"{seconds:.2f} s", "", None


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"there is no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    for name in names or NAMES:
        before = cpu_ticks()
        found = in_new_process(importlib.import_module(f"benchmarks.{name}").measure)
        had, stolen = (now - then for now, then in zip(cpu_ticks(), before, strict=True))
        for work, figures, target, met in _rows(name, found):
            verdict = "" if met is None else f"  [target {target}: {'met' if met else 'MISSED'}]"
            print(f"{work:38} {figures}{verdict}", flush=True)
        if (share := stolen / (had + stolen)) >= 0.01:
            print(f"{'':38} (the host withheld {share:.0%} of the processor time asked for)")


if __name__ == "__main__":
    main(sys.argv[1:])
