"""Filters that do not overlap, checked against paho's matching on every short topic."""

import itertools
import random

import pytest
from paho.mqtt.client import topic_matches_sub

from mowd.errors import InputError
from mowd.intake.signals.filters import disjoint
from tests.intake.rig import line

TOPICS = ["/".join(p) for n in range(1, 5) for p in itertools.product("abc", repeat=n)]


def test_each_wanted_topic_matches_exactly_one_filter():
    draw = random.Random(0)
    for _ in range(40):
        wanted = [
            "/".join(draw.choices("aab+", k=draw.randint(1, 3))) + draw.choice(["", "", "", "/#"])
            for _ in range(4)
        ]
        filters = disjoint(wanted)
        for topic in TOPICS:
            copies = sum(topic_matches_sub(one, topic) for one in filters)
            assert any(topic_matches_sub(one, topic) for one in wanted) <= copies <= 1, wanted


def test_filters_that_do_not_overlap_stay_as_they_are():
    filters = ["a/+/x", "a/+/y", "+/b", "$SYS/b"]
    assert disjoint(filters) == filters


def test_a_shared_subscription_is_refused():
    with pytest.raises(InputError, match="needs every message"):
        line({"topic": "$share/g/cell/{asset}/state"})
