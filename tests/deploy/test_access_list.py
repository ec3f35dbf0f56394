"""The shipped access list lets the tutorial's topic through, and no forged advice."""

import json
import re
import subprocess
import time

from tests.conftest import ROOT
from tests.servers import Mosquitto, program, until
from tests.service.rig import Embedded, serial_line

PASSWORD = "for the test"


def test_the_tutorial_works_under_the_shipped_list(tmp_path, monkeypatch):
    tutorial = (ROOT / "docs" / "getting-started.md").read_text()
    signal = re.search(r"\[\[signal\]\].*?(?=```)", tutorial, re.DOTALL)[0]
    (line,) = set(re.findall(r"mowd/(\w+)/\+/active", tutorial))
    topic, tag = (re.search(f'{key} = "(.*)"', signal)[1] for key in ("topic", "tag"))
    access = ROOT / "deploy" / "mosquitto" / "mowd.acl"
    (passwords := tmp_path / "passwords").touch()
    for user in re.findall(r"^user (.*)", access.read_text(), re.MULTILINE):
        subprocess.run([program("mosquitto_passwd"), "-b", passwords, user, PASSWORD], check=True)
    monkeypatch.setenv("MOWD_MQTT_PASSWORD", PASSWORD)
    settings = f"password_file {passwords}\nacl_file {access}"
    text, login = serial_line().replace("paint", line), f'username = "mowd-{line}"'
    with (
        Mosquitto(tmp_path / "broker", settings) as broker,
        Embedded(tmp_path / "mowd", broker.url, text, signal, login) as mowd,
        broker.client(login=("gateway", PASSWORD)) as gateway,
        broker.client("#", login=("survey", PASSWORD)) as survey,
        broker.client("mowd/#", login=("crew", PASSWORD)) as crew,
    ):
        mowd.start()
        crew.publish(f"mowd/{line}/M1/passive", "forged")
        value = {
            "id": tag.replace("{asset}", "M2"),
            "v": 6,
            "q": True,
            "t": int(time.time() * 1000),
        }
        gateway.publish(topic, json.dumps({"values": [value]}))
        crew.wait(f"mowd/{line}/line", lambda view: view["machines"]["M2"]["state"] == "running")
        until(lambda: survey.payloads(topic))
        assert b"forged" not in [message.payload for message in survey.messages]
