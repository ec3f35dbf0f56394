"""What happens on the demo's line."""

import json
from types import SimpleNamespace

from mowd.demo.script import DemoScript, story_for
from tests.simulator.lines import serial


def test_every_second_failure_has_no_estimate_and_the_first_of_those_comes_soon():
    config = serial([10, 10, 10], 4)
    script, failures = DemoScript(config, story_for(config)), []
    start = script.plant.now
    for second in range(2, 4000, 2):
        told = (json.loads(message.payload) for message in script.plant.run_until(start + second))
        failures += [
            (second, "expected_duration" in body) for body in told if body.get("state") == "failed"
        ]
        script.follow(SimpleNamespace(jobs=list))
    assert [estimated for _, estimated in failures] == [True, False, True, False]
    assert failures[1][0] < 130
