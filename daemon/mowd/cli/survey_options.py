"""What `mowd discover` and `mowd init` have in common: the broker or the log that they survey."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mowd.cli._shared import given_duration
from mowd.cli.log_options import LogOptions, ShownLog, shown_log
from mowd.errors import InputError
from mowd.events import Message
from mowd.linefile.connections import MqttSettings
from mowd.linefile.loader import validate

if TYPE_CHECKING:
    from mowd.onboarding.survey import Survey

_MOST_KEPT = 100_000
_BROKER = "Listening to a broker"
_WITHOUT_A_LINE_FILE = {
    "[mqtt] url": "the URL",
    "[mqtt] username and the password": "the user in mqtt://USER@HOST, and $MOWD_MQTT_PASSWORD",
    "[mqtt] ca_file, cert_file": "--ca-file, --cert-file",
}

Source = Annotated[
    list[str],
    typer.Argument(
        metavar="BROKER|LOG...",
        help="A broker, as mqtt://HOST:1883 or mqtts://USER@HOST with the password in "
        "$MOWD_MQTT_PASSWORD; or a log in one file or several, - being standard input.",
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


def broker_keys(sources: list[str], **files: Path | None) -> dict[str, Any]:
    """The keys of [mqtt], or none if the source is a log."""
    if all("://" not in source for source in sources):
        return {}
    if len(sources) > 1:
        raise InputError("a broker goes with no other source; give one broker, or only logs")
    return {"url": sources[0]} | {key: path.absolute() for key, path in files.items() if path}


@contextmanager
def taken_survey(
    sources: list[str],
    broker: dict[str, Any],
    log_options: LogOptions,
    *,
    only: str,
    duration: str,
    filters: list[str] | None,
    rebirth: bool,
) -> Iterator[tuple["Survey", ShownLog | list[Message]]]:
    """The survey, with the log or a broker's first messages. Raises InputError if it has none."""
    from mowd.onboarding.survey import Survey

    survey, heard = Survey(only, rebirth), list[Message]()

    def take(message: Message) -> None:
        survey.add(message)
        if len(heard) < _MOST_KEPT and not message.topic.startswith("mowd/"):
            heard.append(message)

    if broker and log_options:
        raise InputError(
            "the options for reading a log do not apply to a broker; to pick topics, use "
            "--subscribe or --only"
        )
    if filters and not broker:
        raise InputError("--subscribe is for a broker; to pick a log's topics, use --only")
    for source in () if broker else sources:
        if source != "-" and not Path(source).exists():
            raise InputError(f"{source} is no file; name a log, or a broker as mqtt://HOST:1883")
    with ExitStack() as stack:
        if broker:
            _listen(survey, take, broker, duration, filters or ["#"])
            _require_messages(survey, only)
            print(f"Read {survey.messages:,} messages.", file=sys.stderr)
            yield survey, heard
            return
        shown = stack.enter_context(shown_log(list(map(Path, sources)), None, log_options))
        survey.fields = [table.fields for table in shown.log.summary.tables if table.fields]
        for message in shown.messages():
            survey.add(message)
        _require_messages(survey, only)
        yield survey, shown


def _require_messages(survey: "Survey", only: str) -> None:
    if not survey.messages:
        raise InputError(
            "nothing was heard; listen for longer with --duration, and check that this user may "
            "read the topics (--subscribe narrows them)"
        )
    if not survey.sources:
        raise InputError(f'no topic or tag has "{only}" in it; see them all without --only')


def _listen(
    survey: "Survey",
    take: Callable[[Message], None],
    broker: dict[str, Any],
    duration: str,
    filters: list[str],
) -> None:
    from mowd.onboarding.listening import listen_for

    seconds = given_duration("--duration", duration)
    settings = validate(MqttSettings, broker, Path("the command line"))
    try:
        listen_for(settings, filters, seconds, take, survey.requests)
    except InputError as error:
        text = str(error)
        for keys, flags in _WITHOUT_A_LINE_FILE.items():
            text = text.replace(keys, flags)
        raise InputError(text) from None
