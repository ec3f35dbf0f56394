"""The sections on the daemon's surroundings: [mqtt], [influxdb], [http], [store], [webhook].

No secret stands in a line file: a key names the file or the environment variable that holds it.
"""

from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, StrictInt, field_validator, model_validator

from mowd.linefile.base import Duration, RelativePath, Section
from mowd.payloads import AlertKind

MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_SCHEME_SYNONYMS = {"tcp": "mqtt", "ssl": "mqtts", "tls": "mqtts"}


def check_url(url: str, schemes: tuple[str, ...]) -> str:
    """Raises ValueError, without showing the URL, unless it is of one of the schemes."""
    try:
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")
        sound = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or not url.isprintable():
        forms = " or ".join(f"{scheme}://HOST:PORT" for scheme in schemes)
        raise ValueError(f"is not a URL that mowd can use; write {forms}")
    if parts.password is not None:
        raise ValueError("holds a password; take it out, and name a file or a variable for it")
    return url


def split_address(text: str) -> tuple[str, int]:
    """The host and the port of "HOST:PORT". Raises ValueError."""
    host, _, port = text.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 65536):
        raise ValueError('is not an address; write HOST:PORT, such as "127.0.0.1:8470", or "off"')
    return host.strip("[]"), int(port)


class _Connection(Section):
    @model_validator(mode="before")
    @classmethod
    def _no_secret_in_the_file(cls, keys: Any) -> Any:
        for name in ("password", "token"):
            if isinstance(keys, dict) and name in keys and f"{name}_file" in cls.model_fields:
                raise ValueError(
                    f"has a {name}, and a line file holds no secrets; put it in a file and name "
                    f"that in {name}_file, or in a variable and name that in {name}_env"
                )
        return keys


class TlsSettings(_Connection):
    """The keys for TLS certificates that the sections for connections share."""

    ca_file: RelativePath | None = None
    """The certificate of a private CA. By default the system's CAs are trusted."""
    cert_file: RelativePath | None = None
    """A client certificate."""
    key_file: RelativePath | None = None
    """Its key, not encrypted, where `cert_file` does not hold it."""

    def _check_tls(self, secure: bool, scheme: str) -> None:
        if self.key_file and not self.cert_file:
            raise ValueError("has key_file without cert_file; add the client certificate")
        if (self.ca_file or self.cert_file) and not secure:
            raise ValueError(f"names certificates, but its url is without TLS; write {scheme}://")


class MqttSettings(TlsSettings):
    """The [mqtt] section: how to reach the broker."""

    url: str = "mqtt://127.0.0.1:1883"
    """mqtt:// or mqtts://, and ws:// or wss:// for WebSockets."""
    username: str | None = None
    password_file: RelativePath | None = None
    """By default the systemd credential mqtt-password, or else $MOWD_MQTT_PASSWORD."""
    password_env: str | None = None
    client_id: str | None = Field(default=None, min_length=1, max_length=200)
    """The name of the daemon's session. By default mowd-LINE- and its store's id."""
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    keepalive: Duration = Field(default=15.0, ge=1, le=3600)
    """A dead link is noticed within twice this time."""

    @field_validator("url")
    @classmethod
    def _a_broker(cls, url: str) -> str:
        scheme, mark, rest = url.partition("://")
        return check_url(_SCHEME_SYNONYMS.get(scheme, scheme) + mark + rest, tuple(MQTT_PORTS))

    @field_validator("protocol", mode="before")
    @classmethod
    def _as_text(cls, protocol: Any) -> Any:
        return "5" if protocol in (5, "5.0") else protocol

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        self._check_tls(self.secure, "mqtts")
        if (self.password_file or self.password_env) and not self.user:
            raise ValueError("has a password but no username; add one")
        return self

    @property
    def secure(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @property
    def user(self) -> str | None:
        return self.username or urlsplit(self.url).username


class InfluxSettings(TlsSettings):
    """The [influxdb] section: where points are written."""

    url: str
    database: str | None = Field(default=None, min_length=1)
    """For 1.x. It is created if it is missing."""
    retention_policy: str | None = None
    """For 1.x. By default the database's own."""
    org: str | None = None
    bucket: str | None = Field(default=None, min_length=1)
    """For 2 and 3. On 3 it is the database's name, and `org` may be left out."""
    username: str | None = None
    password_file: RelativePath | None = None
    """By default the systemd credential influxdb-password, or else $MOWD_INFLUXDB_PASSWORD."""
    password_env: str | None = None
    token_file: RelativePath | None = None
    """By default the systemd credential influxdb-token, or else $MOWD_INFLUXDB_TOKEN."""
    token_env: str | None = None

    @field_validator("url")
    @classmethod
    def _a_server(cls, url: str) -> str:
        parts = urlsplit(check_url(url, ("http", "https")))
        if parts.query or parts.fragment or parts.username:
            raise ValueError("has more than the server's address; the rest has keys of its own")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        self._check_tls(urlsplit(self.url).scheme == "https", "https")
        if (self.database is None) == (self.bucket is None):
            raise ValueError("needs either database, for 1.x, or org and bucket, for 2 and 3")
        if self.bucket and (self.username or self.retention_policy):
            raise ValueError("has a bucket, but username and retention_policy are for 1.x only")
        if (self.password_file or self.password_env) and not self.username:
            raise ValueError("has a password but no username; add one")
        return self


class HttpSettings(_Connection):
    """The [http] section: where the board is served, and who may make changes."""

    listen: str = "127.0.0.1:8470"
    """HOST:PORT for the board, the API and the metrics, or "off"."""
    hosts: tuple[str, ...] = ()
    """Names by which browsers reach it, besides addresses, localhost and this host's name."""
    token_file: RelativePath | None = None
    """By default the credential http-token, $MOWD_HTTP_TOKEN, or one that mowd makes."""
    token_env: str | None = None

    @field_validator("listen", mode="before")
    @classmethod
    def _an_address(cls, listen: Any) -> Any:
        if listen is False or listen in ("off", ""):
            return "off"
        split_address(str(listen))
        return listen


class StoreSettings(Section):
    """The [store] section: how much the store keeps."""

    max_age: Duration = Field(default=90 * 86400.0, ge=60)
    """Messages, and points that InfluxDB has not taken, are dropped at this age."""
    max_size_mb: StrictInt = Field(default=512, ge=8, le=2**20)
    """The oldest are dropped to keep the store's files within this many mebibytes."""


class WebhookSettings(TlsSettings):
    """The [webhook] section: where alerts are posted."""

    url: str | None = None
    """Where alerts are posted. Where the URL is itself a secret, use `url_file` or `url_env`."""
    url_file: RelativePath | None = None
    """By default the systemd credential webhook-url, or else $MOWD_WEBHOOK_URL."""
    url_env: str | None = None
    token_file: RelativePath | None = None
    """A bearer token. By default the credential webhook-token, or else $MOWD_WEBHOOK_TOKEN."""
    token_env: str | None = None
    kinds: tuple[AlertKind, ...] | None = None
    """The alerts to post. By default all. `running_during_job` is always posted."""

    @field_validator("url")
    @classmethod
    def _a_server(cls, url: str | None) -> str | None:
        return url and check_url(url, ("http", "https"))
