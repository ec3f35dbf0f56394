"""`mowd notify`: a trial message to each [[notify]]."""

import logging

import typer

from mowd.cli._shared import LineFile
from mowd.config import load_config
from mowd.errors import InputError


def command(line: LineFile) -> None:
    """Send a trial message to each place that the line file notifies. Exits 1 if one fails."""
    config = load_config(line)
    if not config.notify:
        raise InputError(f"{line} has no [[notify]]; add one, with a name and a url_file")
    from mowd.service.publish.notify import Channel

    channels, failed = [Channel(table) for table in config.notify], False
    reasons = logging.StreamHandler()
    reasons.setLevel(logging.WARNING)
    logging.getLogger("apprise").addHandler(reasons)
    for channel in channels:
        name = channel.settings.name
        sent = channel.send(f"{config.line.name}: a trial", f"Messages for {name} arrive here.")
        print(f"{name}: {'sent' if sent else 'not sent'}", flush=True)
        failed |= not sent
    raise typer.Exit(int(failed))
