"""Secrets and certificates, from where the line file says. No message here shows a secret."""

import os
import ssl
from pathlib import Path

from mowd.errors import InputError
from mowd.linefile.base import Section
from mowd.linefile.connections import TlsSettings


def secret(settings: Section, section: str, name: str) -> str | None:
    """The secret `name` of a section, such as the "password" of "mqtt".

    It comes from the first there is of: the key NAME_file, the key NAME_env, the systemd credential
    SECTION-NAME, and the variable MOWD_SECTION_NAME.
    """
    path: Path | None = getattr(settings, f"{name}_file")
    variable: str | None = getattr(settings, f"{name}_env")
    if path is None and variable is None:
        path = _credential(f"{section}-{name}")
    if path is not None:
        place = f"[{section}] {name}_file: {path}"
        try:
            value = path.read_text(encoding="utf-8-sig")
        except OSError as error:
            raise InputError(f"{place} cannot be read: {error.strerror}") from None
        except UnicodeError:
            raise InputError(f"{place} is not text; save it as UTF-8") from None
    else:
        default = f"MOWD_{section}_{name}".upper()
        place = f"[{section}] {name}_env: ${variable or default}"
        value = os.environ.get(variable or default, "")
        if not value and variable is None:
            return None
    value = value.strip("\r\n")
    if not value or not value.isprintable():
        raise InputError(f"{place} must hold the {name}, on one line; put it there")
    return value


def tls_context(settings: TlsSettings, section: str) -> ssl.SSLContext:
    """A context that verifies the server and its name, and offers the client certificate."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(
            f"[{section}] ca_file: {settings.ca_file} cannot be used: {error.strerror}; "
            "name the CA's certificate, in PEM form"
        ) from None
    if settings.cert_file:
        key = settings.key_file or _credential(f"{section}-key")
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(settings.cert_file, key, password="")
        except OSError as error:
            raise InputError(
                f"[{section}] cert_file: {settings.cert_file} and its key cannot be used: "
                f"{error.strerror}; name a matching pair in PEM form, the key not encrypted"
            ) from None
    return context


def _credential(name: str) -> Path | None:
    """The file of a systemd credential. A unit names one per folder entry as FOLDER_NAME."""
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        for path in (Path(folder, name), Path(folder, f"secrets_{name}")):
            if path.is_file():
                return path
    return None
