"""`mowd check --live`: what a line file's signals make of the broker's messages."""

from mowd.common import topics
from mowd.common.wording import printable
from mowd.events import Message
from mowd.intake.decoder import Decoder
from mowd.linefile import Config
from mowd.onboarding.listening import listen_for


def check_live(config: Config, seconds: float) -> bool:
    """Listen, and print the findings. True if every signal was heard and understood.

    It publishes nothing but Sparkplug rebirth requests, and those only if the line file allows.
    """
    decoder = Decoder(config)

    def ask(now: float) -> list[Message]:
        decoder.tick(now)
        requests, decoder.outgoing = decoder.outgoing, []
        return requests

    requests = topics.output(config.line.name, "request/")
    filters = [topic for topic in decoder.subscriptions() if not topic.startswith(requests)]
    listen_for(config.mqtt, filters, seconds, decoder.decode, ask)
    found, problems = decoder.findings(), decoder.problems()
    for title, items in (
        ("Heard", found.heard),
        ("Not heard", found.unheard),
        ("Codes with no meaning (give each one under its signal's codes)", found.unmapped),
        ("Names that are not of this line (see [input] names)", found.strangers),
        ("Problems", problems),
    ):
        if items:
            print(f"{title}:")
            for item in items:
                print("  " + printable(item))
    sound = not (found.unheard or found.unmapped or decoder.rejected)
    if sound:
        print("Every signal was heard and understood.")
    elif found.unheard:
        print(
            "A value that is sent only when it changes may need longer. mowd discover lists what "
            "the broker carries."
        )
    return sound
