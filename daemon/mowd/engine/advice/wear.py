"""What to do about each degrading machine."""

from mowd.engine.advice import repair_order
from mowd.engine.state.model_input import ModelInput
from mowd.payloads import Action
from mowd_models.policy import Policy


def actions(
    model_input: ModelInput, policy: Policy, limit: Policy, busy_crews: int
) -> dict[int, Action]:
    """By the `policy`; by the control `limit`, which needs only health, while more is unknown."""
    live, state = model_input.live, model_input.state
    if not limit.control_limits:
        return {}
    health = [live.health_of(m) for m in range(len(live.machines))]
    down = {m: downtime.expected for m, downtime in state.down.items()}
    down |= dict.fromkeys(model_input.unestimated, 0.0)
    blind = bool(model_input.unknown) and policy is not limit
    decisions = (limit if blind else policy).decide(
        state.levels,
        [level or 1 for level in health],
        down,
        busy_crews=busy_crews,
        repair_order=repair_order.for_wear(model_input),
    )
    note = f"{model_input.unknown_note}, so the control limit decides" if blind else None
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
