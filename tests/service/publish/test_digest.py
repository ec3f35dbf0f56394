"""One failure gives one message, and an update only when the advice really changes."""

import re

import pytest

from mowd.common import topics
from mowd.config import parse_config
from mowd.errors import InputError
from mowd.service.publish.digest import FailureDigest, ToldAdvice
from tests.engine.rig import T0
from tests.engine.schedule.floor import Floor, job, tables

JOBS = (job("die", "Pack", "20m", title="Clean the die", skill="fitting"),)
CREWS = [{"name": "Fitters", "skills": ["fitting"]}, {"name": "Sparks"}]


class Listener:
    """Looks at a simulated line every half minute, as the daemon's notifier would."""

    def __init__(self, audience=None, crews=CREWS, announce="exact", **machine):
        raw = tables(*JOBS, crew=crews, notify=[{"name": "n", **(audience or {})}])
        raw["machine"][1] |= machine
        self.config, self.told, self.messages = parse_config(raw), ToldAdvice(), []
        self.floor = Floor(self.config, announce=announce)

    def run_to(self, seconds):
        for at in range(round(self.floor.plant.now - T0) + 30, seconds + 1, 30):
            self.floor.run_to(at)
            latest = self.floor.pipeline.engine.latest.values()
            digest = FailureDigest(self.config, self.config.notify[0], latest, self.told, T0 + at)
            if change := digest.change():
                self.messages.append(digest.message(change))
            self.told = digest.as_told() if change else digest.still_told()
        return [title for title, _ in self.messages]

    def estimate(self, length):
        body = {"machine": "Press", "expected_duration": length}
        self.floor.tell(topics.request("shop", "estimate"), body)


def test_a_failure_that_goes_as_announced_gives_one_message():
    listener = Listener()
    listener.floor.plant.fail("Press", 1800, "jam\x1b[2J")
    assert listener.run_to(2400) == ["shop: Press is down"]
    assert len(listener.floor.alerts("window_new")) == 2
    text = listener.messages[0][1]
    assert "Press is down since 06:01 (jam?[2J). Expected back at about 06:31." in text
    assert re.findall(r"^- (\w+): ", text, re.MULTILINE) in (["Cut", "Pack"], ["Pack", "Cut"])
    assert "Pack: Clean the die (die, 20m, Fitters)" in text
    assert "Isolate it before any work" in text
    assert not re.search("safe|free", text, re.IGNORECASE)


def test_only_a_real_change_gives_an_update():
    listener = Listener()
    listener.floor.plant.fail("Press", 2400)
    listener.run_to(300)
    listener.estimate(2160 + 60)
    assert len(listener.run_to(600)) == 1
    listener.estimate("90m")
    assert listener.run_to(900)[1:] == ["shop: update on Press"]
    assert listener.run_to(3000)[2:] == ["shop: Press back early"]
    assert "Shorter than you were told, or gone" in listener.messages[-1][1]


def test_a_short_jam_gives_none_and_a_long_failure_with_no_estimate_gives_few():
    listener = Listener(announce="none", mttr="10m")
    listener.floor.plant.fail("Press", 45)
    assert listener.run_to(300) == []
    listener.floor.plant.fail("Press", 7200)
    assert 1 <= len(listener.run_to(7800)) <= 3


@pytest.mark.parametrize(
    ("audience", "count"),
    [({"crew": "Fitters"}, 1), ({"crew": "Sparks"}, 0), ({"after": "10m"}, 0)],
)
def test_an_audience_hears_of_what_concerns_it(audience, count):
    listener = Listener(audience)
    listener.floor.plant.fail("Press", 1800)
    assert len(listener.run_to(300)) == count


def test_a_second_failure_brings_the_order_of_repairs():
    listener = Listener(crews=[{"name": "Fitters", "skills": ["fitting"], "per_repair": 1}])
    listener.floor.plant.fail("Press", 1800)
    listener.floor.plant.fail("Cut", 900, at=T0 + 400)
    assert listener.run_to(600) == ["shop: Press is down", "shop: Cut and Press are down"]
    assert "Repair in this order: Press, Cut." in listener.messages[1][1]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"crew": "Fiters"}, 'did you mean "Fitters"'),
        ({"shifts": ["early"]}, "the line has no shifts"),
        ({"url": "mailto://ana:s3cret@localhost"}, "url_file"),
    ],
)
def test_a_wrong_table_is_refused_without_showing_a_password(table, words):
    with pytest.raises(InputError, match=words) as refused:
        parse_config(tables(crew=CREWS, notify=[{"name": "n", **table}]))
    assert "s3cret" not in str(refused.value)
