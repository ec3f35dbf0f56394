"""A class that was renamed can still be imported under the name that it was released with."""

from importlib import import_module

import pytest


@pytest.mark.parametrize(
    ("module", "released", "name"),
    [
        ("estimate", "Law", "DurationDistribution"),
        ("passive", "Stop", "MachineStop"),
        ("planning.control_chart", "Process", "ChartedProcess"),
        ("planning.design", "Stop", "RecurringStop"),
        ("planning.laws", "Law", "LifeDistribution"),
        ("planning.leasing", "Plan", "LeasePlan"),
        ("planning.lot_size", "Process", "LotProcess"),
    ],
)
def test_the_released_name_is_an_alias(module, released, name):
    found = import_module(f"mowd_models.{module}")
    assert getattr(found, released) is getattr(found, name)
    assert {released, name} <= set(found.__all__)
