"""What to do about each degrading machine."""

from collections.abc import Mapping

from mowd.engine.advice import repair_order
from mowd.engine.state.model_input import ModelInput
from mowd.payloads import Action
from mowd_models.policy import Policy


def actions(
    model_input: ModelInput, policy: Policy, busy_crews: int, accepted: Mapping[int, float]
) -> dict[int, Action]:
    """By the `policy`, or by its best rule that needs only health while more is unknown.

    `accepted` has the start of each renewal that a crew has accepted, by machine.
    """
    live, state = model_input.live, model_input.state
    if not policy.control_limits:
        return {}
    health = [live.health_of(m) for m in range(len(live.machines))]
    down = {m: downtime.expected for m, downtime in state.down.items()}
    down |= dict.fromkeys(model_input.unestimated, 0.0)
    blind = bool(model_input.unknown) and policy.by_health is not policy
    called = [
        m
        for m, start in accepted.items()
        if start <= model_input.now + policy.terms.notice
        and live.machines[m].state != "maintenance"
    ]
    reached = {m: live.machines[m].wear.reached.get(due) for m, due in policy.thresholds.items()}
    decisions = (policy.by_health if blind else policy).decide(
        state.levels,
        [level or 1 for level in health],
        down,
        busy_crews=busy_crews + len(called),
        repair_order=repair_order.for_wear(model_input),
        called=called,
        waited={m: model_input.now - ts for m, ts in reached.items() if ts is not None},
    )
    rule = "the control limit" if policy.by_health.method == "control_limit" else "a plain rule"
    note = f"{model_input.unknown_note}, so {rule} decides" if blind else None
    shared, found = model_input.advice(note, depends=blind), {}
    for m, decision in decisions.items():
        found[m] = Action(
            **shared,
            action=decision.action,
            reason=decision.reason,
            method=decision.method,
            health=health[m],
        )
        if health[m] is None:
            name = model_input.config.machine[m].name
            found[m]["action"], found[m]["reason"] = "run", f"The health of {name} is not known."
            found[m]["unknown"] = list(dict.fromkeys([name, *shared.get("unknown", ())]))
    return found
