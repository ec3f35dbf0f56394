"""What `mowd discover` and `mowd init` have in common: the broker or the log that they survey."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mowd.cli._shared import given_duration
from mowd.cli.log_options import LogOptions, open_log
from mowd.errors import InputError
from mowd.linefile.connections import MqttSettings
from mowd.linefile.loader import validate

if TYPE_CHECKING:
    from mowd.onboarding.survey import Survey

_BROKER = "Listening to a broker"
_WITHOUT_A_LINE_FILE = {
    "[mqtt] url": "the URL",
    "[mqtt] username and the password": "the user in mqtt://USER@HOST, and $MOWD_MQTT_PASSWORD",
    "[mqtt] ca_file, cert_file": "--ca-file, --cert-file",
}

Source = Annotated[
    str,
    typer.Argument(
        metavar="BROKER|LOG",
        help="A broker, as mqtt://HOST:1883 or mqtts://USER@HOST with the password in "
        "$MOWD_MQTT_PASSWORD; or a log, - being standard input.",
    ),
]
Only = Annotated[
    str,
    typer.Option(
        metavar="TEXT", help="Keep only topics and tags with this text, as one line's name."
    ),
]
Duration = Annotated[
    str, typer.Option(metavar="TIME", help="How long to listen.", rich_help_panel=_BROKER)
]
Filters = Annotated[
    list[str] | None,
    typer.Option(
        "--subscribe", metavar="FILTER", help="In place of #. Repeatable.", rich_help_panel=_BROKER
    ),
]
Rebirth = Annotated[
    bool,
    typer.Option(
        "--rebirth",
        help="Ask Sparkplug nodes for their births. Nothing else is ever published.",
        rich_help_panel=_BROKER,
    ),
]
CaFile = Annotated[
    Path | None, typer.Option(help="A private CA's certificate.", rich_help_panel=_BROKER)
]
CertFile = Annotated[
    Path | None, typer.Option(help="A client certificate.", rich_help_panel=_BROKER)
]
KeyFile = Annotated[Path | None, typer.Option(help="Its key.", rich_help_panel=_BROKER)]


def broker_keys(source: str, **files: Path | None) -> dict[str, Any]:
    """The keys of [mqtt], or none if the source is a log."""
    if "://" not in source:
        return {}
    return {"url": source} | {key: path.absolute() for key, path in files.items() if path}


def take_survey(
    source: str,
    broker: dict[str, Any],
    log_options: LogOptions,
    *,
    only: str,
    duration: str,
    filters: list[str] | None,
    rebirth: bool,
) -> "Survey":
    """Raises InputError if nothing is heard."""
    from mowd.onboarding.survey import Survey

    survey = Survey(only, rebirth)
    if broker:
        if log_options:
            raise InputError(
                "the options for reading a log do not apply to a broker; to pick topics, use "
                "--subscribe or --only"
            )
        _listen(survey, broker, duration, filters or ["#"])
    elif filters:
        raise InputError("--subscribe is for a broker; to pick a log's topics, use --only")
    elif source != "-" and not Path(source).exists():
        raise InputError(f"{source} is no file; name a log, or a broker as mqtt://HOST:1883")
    else:
        for message in open_log(Path(source), None, log_options):
            survey.add(message)
    if not survey.messages:
        raise InputError(
            "nothing was heard; listen for longer with --duration, and check that this user may "
            "read the topics (--subscribe narrows them)"
        )
    if not survey.sources:
        raise InputError(f'no topic or tag has "{only}" in it; see them all without --only')
    print(f"Read {survey.messages:,} messages.", file=sys.stderr)
    return survey


def _listen(survey: "Survey", broker: dict[str, Any], duration: str, filters: list[str]) -> None:
    from mowd.onboarding.listening import listen_for

    seconds = given_duration("--duration", duration)
    settings = validate(MqttSettings, broker, Path("the command line"))
    try:
        listen_for(settings, filters, seconds, survey.add, survey.requests)
    except InputError as error:
        text = str(error)
        for keys, flags in _WITHOUT_A_LINE_FILE.items():
            text = text.replace(keys, flags)
        raise InputError(text) from None
