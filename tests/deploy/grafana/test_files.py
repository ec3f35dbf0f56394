"""The dashboards, the provisioning and the compose stack fit together."""

import json
import re
from pathlib import PurePosixPath
from urllib.parse import urlsplit

import yaml

from deploy.grafana.build import files
from mowd.common.times import parse_duration
from mowd.config import load_config
from tests.deploy.grafana.asking import DASHBOARDS, FOLDER, PANELS, RULES, provisioned

DEPLOY = FOLDER.parent
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]


def test_the_dashboards_are_what_their_source_builds():
    stale = [path.name for path, text in files().items() if path.read_text("utf-8") != text]
    assert not stale, "run: python -m deploy.grafana.build"
    assert len(PANELS) == sum(len(dashboard["panels"]) for dashboard in DASHBOARDS.values())


def test_all_ask_the_provisioned_data_source_and_panels_ask_about_the_chosen_line():
    [source] = provisioned("datasources")["datasources"]
    for name, panel in PANELS.items():
        assert panel["datasource"] == {"type": source["type"], "uid": source["uid"]}
        for target in panel["targets"]:
            assert ("${line:regex}" in target["query"]) != name.startswith("plant/")
    used = {step["datasourceUid"] for rule in RULES.values() for step in rule["data"]}
    assert used == {source["uid"], "__expr__"}


def test_no_word_or_colour_says_safe_and_each_offer_says_to_isolate():
    assert not re.search(r"green|\b(safe|free)\b", json.dumps([DASHBOARDS, RULES]), re.IGNORECASE)
    for panel in PANELS.values():
        offers = re.search("mowd_(window|active|plan)", panel["targets"][0]["query"])
        assert panel["title"].endswith("(isolate first)") == bool(offers)
    assert "isolate it first" in RULES["A window opens soon"]["annotations"]["summary"]


def test_alerts_are_grouped_by_machine_and_leave_the_plant_s_policies_alone():
    alerting = provisioned("alerting")
    assert "policies" not in alerting
    for settings in (rule["notification_settings"] for rule in RULES.values()):
        assert settings["receiver"] in [point["name"] for point in alerting["contactPoints"]]
        assert {"grafana_folder", "alertname", "line", "machine"} == set(settings["group_by"])
        assert (
            parse_duration(settings["group_wait"]) + parse_duration(settings["group_interval"]) < 15
        )


def test_no_default_range_is_too_long_for_influxdb_3_core():
    spans = (dashboard["time"]["from"].removeprefix("now-") for dashboard in DASHBOARDS.values())
    assert max(map(parse_duration, spans)) <= 72 * 3600


def test_the_stack_s_parts_find_each_other():
    config = load_config(DEPLOY / COMPOSE["configs"]["line"]["file"])
    [source] = provisioned("datasources")["datasources"]
    assert {urlsplit(url).hostname for url in (config.mqtt.url, source["url"])} < set(SERVICES)
    assert (source["url"], source["jsonData"]["dbName"]) == (
        config.influxdb.url,
        config.influxdb.database,
    )
    assert SERVICES["influxdb"]["environment"]["INFLUXDB_DB"] == config.influxdb.database

    mounts = {v.split(":")[1]: DEPLOY / v.split(":")[0] for v in SERVICES["grafana"]["volumes"]}
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    folder = provisioned("dashboards")["providers"][0]["options"]["path"]
    assert (mounts[folder] / PurePosixPath(home).relative_to(folder)).is_file()
    assert mounts["/etc/grafana/provisioning"] == FOLDER / "provisioning"


def test_the_stack_is_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_the_simulator_s_options_suit_the_line(mowd):
    command, _, mqtt, *options = SERVICES["simulator"]["command"]
    assert mqtt == "--mqtt"
    done = mowd(command, DEPLOY / "line.toml", *options, "--duration", "2m")
    assert '"expected_duration":900' in done.stdout.replace("\\", "").replace(" ", "")
