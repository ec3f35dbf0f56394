"""The payloads that report rather than advise: the line, its failures and the scorecard."""

from collections.abc import Mapping

from mowd.common.times import iso
from mowd.engine.advice.passive import OfferedWindows
from mowd.engine.advice.score import Scorer
from mowd.engine.state.model_input import ModelInput
from mowd.engine.state.records import StopRecord
from mowd.payloads import BufferView, Failure, LineView, MachineView, Output, Score, UsableScore
from mowd.shifts import Shift


def line_view(model_input: ModelInput, shift: Shift, made: int) -> LineView:
    live = model_input.live
    machines = {
        name: MachineView(
            state=machine.state,
            since=None if machine.since is None else iso(machine.since),
            reason=machine.reason,
            expected_end=_expected_end(model_input, m),
            suspected=bool(machine.stop and machine.stop.suspected),
            health=live.health_of(m),
        )
        for m, (name, machine) in enumerate(live.record.machines.items())
    }
    buffers = {
        spec.name: BufferView(level=level, capacity=spec.capacity)
        for spec, level in zip(model_input.line.buffers, model_input.buffers.levels, strict=True)
    }
    for b in model_input.buffers.inferred:
        buffers[model_input.line.buffers[b].name]["inferred"] = True
    output = Output(
        shift=shift.name, start=iso(shift.start), end=iso(shift.end), made=made, target=shift.target
    )
    return LineView(
        **model_input.advice(),
        machines=machines,
        buffers=buffers,
        bottleneck=live.bottleneck(),
        output=output,
    )


def open_failure(
    model_input: ModelInput, m: int, losses: Mapping[int, float], offers: OfferedWindows
) -> Failure:
    """It has recovered when it is repaired and no exit stands idle because of it any more."""
    config, stop = model_input.config, model_input.live.machines[m].stop
    assert stop is not None
    recovery = note = None
    if m not in model_input.state.down:
        note = "nothing tells how long it will last; give an estimate or an mttr"
    elif m in losses:
        ends = [
            offer.end
            for last in (*model_input.line.exits, model_input.line.bottleneck)
            for offer in offers.machines.get(config.machine[last].name, ())
            if config.machine[m].name in offer.cause
        ]
        repaired = model_input.clock.wall_time(model_input.state.down[m].expected)
        recovery = round(max([repaired, *ends]) - model_input.now, 1)
    return Failure(
        **model_input.advice(note),
        open=True,
        state=stop.kind,
        since=iso(stop.since),
        reason=stop.reason,
        expected_end=_expected_end(model_input, m),
        expected_loss=round(losses[m], 2) if m in losses else None,
        recovery_s=recovery,
        estimated=bool(stop.announced),
    )


def ended_failure(model_input: ModelInput, stop: StopRecord) -> Failure:
    return Failure(
        **model_input.advice(depends=False),  # type: ignore[typeddict-item]
        open=False,
        state=stop.kind,
        since=iso(stop.since),
        reason=stop.reason,
        expected_end=None,
        expected_loss=None,
        recovery_s=None,
    )


def score_view(model_input: ModelInput, scorer: Scorer, preventive: tuple[float, float]) -> Score:
    score, usable = scorer.card, scorer.card.usable
    return Score(
        **model_input.advice(depends=False),
        usable=UsableScore(
            length_s=usable.length,
            promises=usable.promises,
            held_share=_share(usable.held, usable.promises),
            foreseen_share=_share(usable.foreseen, usable.idle),
            idle_s=round(usable.idle, 1),
        ),
        promises=score.promises,
        held=score.held,
        held_share=_share(score.held, score.promises),
        idle_s=round(score.idle, 1),
        foreseen_s=round(score.foreseen, 1),
        foreseen_share=_share(score.foreseen, score.idle),
        confidence=round(scorer.confidence(), 4),
        preventive_s=round(preventive[0], 1),
        preventive_in_production_s=round(preventive[1], 1),
    )


def _share(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole else None


def _expected_end(model_input: ModelInput, m: int) -> str | None:
    if (downtime := model_input.state.down.get(m)) is None:
        return None
    stop = model_input.live.machines[m].stop
    if stop and stop.announced and not downtime.expected:
        return iso(max(model_input.now, sum(stop.announced[-1])))  # It ends within a pause.
    return iso(model_input.clock.wall_time(round(downtime.expected, 2)))
