"""`mowd policy`, and the cache behind it."""

import json
from pathlib import Path

import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from typer.testing import CliRunner

from mowd import policies
from mowd.cli import app
from mowd.config import load_config
from mowd.errors import InputError
from mowd_models import Degradation, Machine, ModelError
from tests.models.policy.conftest import be_hasty
from tests.models.policy.lines import TABLE_4_6, alike, line_file, row


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    be_hasty(monkeypatch)
    monkeypatch.setenv("MOWD_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def write(tmp_path):
    def write(line, extra=""):
        path = tmp_path / "line.toml"
        path.write_text(line_file(line, extra))
        return path

    return write


def run(*args):
    return CliRunner().invoke(app, ["policy", *map(str, args)], catch_exceptions=False).stdout


def test_json(mowd, write):
    found = json.loads(mowd("policy", write(alike(2, 4)), "--json", "--decompose").stdout)
    assert (found["method"], found["control_limits"]) == ("mdp", {"M1": 3, "M2": 3})
    assert found["rate"] == pytest.approx(0.8941, abs=1e-4)
    assert found["control_limit_rate"] == pytest.approx(0.8781, abs=1e-4)
    assert found["decomposed_rate"] == pytest.approx(0.8781, abs=1e-4)


def test_text_and_a_forced_method(write):
    path = write(alike(2, 4))
    assert all(words in run(path) for words in ("exact MDP", "3 of 4", "10 min", "+1.8%", "53.6"))
    found = json.loads(run(path, "--json", "--method", "control_limit"))
    assert (found["method"], found["rate"]) == ("control_limit", found["control_limit_rate"])


def test_the_figures_are_for_the_file_s_crew_and_prices(write):
    crew = '[[crew]]\nname = "Fitters"\nsize = 2\n'
    at_once = json.loads(run(write(alike(5, 3), crew), "--json"))
    path = write(alike(5, 3), crew + 'lead_time = "20m"\n[policy]\njob_costs = { M2 = 5 }\n')
    found, text = json.loads(run(path, "--json")), " ".join(run(path).split())
    assert found["control_limit_rate"] < at_once["control_limit_rate"] - found["rate_margin"]
    assert found["gain"] == pytest.approx(found["rate"] / found["control_limit_rate"] - 1, abs=1e-5)
    own = found["outcomes"]["policy"]
    assert 0 < own["rate"] - own["net_rate"] < 5 * own["jobs"] / 60
    for words in ("Fitters: 2, with 20 min of notice", "Best plain rule", "maintenance hours"):
        assert words in text


def test_isolation_lengthens_each_job(write):
    path = write(alike(1, 0))
    path.write_text(path.read_text().replace("cycle_time", 'isolation = "5m"\ncycle_time'))
    assert "15 min" in run(path)


def test_a_line_that_does_not_wear(write):
    path = write(row([None, None], [2]))
    assert "nothing to decide" in run(path)
    assert json.loads(run(path, "--json"))["control_limits"] == {}


def test_the_picture_shows_maintenance_brought_forward_and_put_off(write, tmp_path):
    run(write(alike(2, 2)), "--plot", tmp_path / "map.png")
    pixels = imread(tmp_path / "map.png")[..., :3]
    for colour in ("#0072b2", "#e69f00"):
        assert (abs(pixels - to_rgb(colour)).max(axis=2) < 0.01).sum() > 2000  # A key has 300.


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--plot", "map.bmp"], "end the name in"),
        (["--plot", "nowhere/map.png"], "no folder"),
        (["--plot", "map.png", "--buffer", "b1"], 'did you mean "B1"'),
        (["--plot", "map.png", "--buffer", "B2"], "no degrading machine"),
        (["--buffer", "B1"], "add --plot"),
    ],
)
def test_bad_options(write, options, words, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        run(write(row([TABLE_4_6, None, None], [2, 2])), *options)


def test_the_line_file_sets_the_method_and_the_memory(write):
    with pytest.raises(ModelError, match="the limit is 1 MiB"):
        run(write(alike(3, 4), '[policy]\nmethod = "mdp"\nmemory_limit_mb = 1\n'))


def test_a_policy_is_solved_once(write, cache, monkeypatch):
    config = load_config(write(alike(2, 4)))
    assert policies.cached_policy(config) is None
    solved = policies.load_or_solve(config)
    monkeypatch.delattr(policies, "solve_policy")
    again = policies.load_or_solve(config)
    assert again.rates == solved.rates
    assert again.decide([0], [1, 2], {0: 600}) == solved.decide([0], [1, 2], {0: 600})
    assert [path.suffix for path in cache.iterdir()] == [".npz"]


def test_the_key_is_what_the_solution_depends_on(write):
    path = write(alike(2, 4))
    text = path.read_text()
    policies.load_or_solve(load_config(path))

    def cached(changed):
        path.write_text(changed)
        return policies.cached_policy(load_config(path))

    assert "press" in cached(text.replace("M1", "press")).decide([0], [1, 2], {0: 600})[1].reason
    assert cached(text.replace("capacity = 4", "capacity = 5")) is None
    assert cached(text.replace("0.01", "0.011")) is None
    assert cached(text.replace("cycle_time = 60", "cycle_time = 61", 1)) is None
    assert cached(text + '[[crew]]\nname = "day"\n') is None
    assert cached(text + "[policy]\nhour_cost = 3\n") is None
    assert cached(text + "[policy]\nsettle_time = 3\n") is not None
    assert cached(text + '[policy]\nmethod = "control_limit"\n') is None


def test_the_key_does_not_depend_on_the_names_of_classes(write, monkeypatch):
    config = load_config(write(alike(2, 4)))
    policies.load_or_solve(config)
    for kind in (Machine, Degradation):
        monkeypatch.setattr(kind, "__repr__", lambda _: "Renamed(...)")
    assert policies.cached_policy(config) is not None


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b"junk" * 50, lambda b: b[:99] + b[100:]],
)
def test_a_damaged_cache_is_a_miss(write, cache, damage):
    config = load_config(write(alike(2, 4)))
    rates = policies.load_or_solve(config).rates
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert policies.cached_policy(config) is None
    assert policies.load_or_solve(config).rates == policies.cached_policy(config).rates == rates


def test_an_unwritable_cache_is_a_miss(write, cache, caplog):
    cache.write_text("a file, where the folder should be")
    assert policies.load_or_solve(load_config(write(alike(2, 4)))).method == "mdp"
    assert "MOWD_CACHE_DIR" in caplog.text


def test_where_the_cache_is(monkeypatch):
    names = {"MOWD_CACHE_DIR": "/a", "CACHE_DIRECTORY": "/b:/c", "XDG_CACHE_HOME": "/d"}
    for name, value in names.items():
        monkeypatch.setenv(name, value)
    for name, expected in zip(names, ["/a", "/b", "/d/mowd"], strict=True):
        assert policies.cache_directory() == Path(expected)
        monkeypatch.delenv(name)
    assert policies.cache_directory() == Path.home() / ".cache/mowd"
