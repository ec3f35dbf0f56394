"""Log lines and directories under systemd."""

import logging

from mowd.service.runtime import systemd


def test_text_from_a_payload_cannot_forge_a_log_line():
    record = logging.makeLogRecord({"msg": "jam\n<0>forged\x1b[2J", "levelno": logging.WARNING})
    assert systemd._Formatter(journal=True).format(record) == "<4>jam\n<4>  <0>forged\\x1b[2J"


def test_the_default_state_directory(monkeypatch, tmp_path):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert systemd.state_directory("paint") == tmp_path / "mowd" / "paint"
    assert systemd.state_directory("..").resolve().parent == tmp_path / "mowd"
