"""A database URL as libpq reads it, in asyncpg's terms.

asyncpg hands the parameters that it does not know to the server, whose refusal names no remedy.
"""

import ssl
from typing import Any
from urllib.parse import parse_qsl, urlencode

CONNECT_SECONDS = 3

# With the values that ask for nothing that asyncpg lacks.
_UNSUPPORTED: dict[str, tuple[str, ...]] = {
    "channel_binding": ("disable", "prefer"),
    "gssencmode": ("disable", "prefer"),
    "load_balance_hosts": ("disable",),
    "sslcertmode": ("allow",),
    "sslcompression": ("0",),
    "sslsni": ("1",),
    "fallback_application_name": (),
    "hostaddr": (),
    "keepalives": ("0",),
    "keepalives_count": (),
    "keepalives_idle": (),
    "keepalives_interval": (),
    "require_auth": (),
    "requirepeer": (),
    "ssl": (),
    "sslcrldir": (),
}
_FILES = ("sslrootcert", "sslcert", "sslkey", "sslcrl")


class UnsupportedUrl(Exception):
    """Its words name the parameter, and quote no password."""


def connect_arguments(url: str) -> dict[str, Any]:
    """For `asyncpg.connect`.

    >>> connect_arguments("postgresql://db/plant?connect_timeout=10&channel_binding=prefer")
    {'timeout': 10, 'dsn': 'postgresql://db/plant'}
    """
    address, _, query = url.replace("postgresql+asyncpg:", "postgresql:", 1).partition("?")
    parameters = dict(parse_qsl(query, strict_parsing=True))
    for name, harmless in _UNSUPPORTED.items():
        if name in parameters and parameters.pop(name) not in harmless:
            remedy = (
                f"leave it out, or give {' or '.join(harmless)}" if harmless else "leave it out"
            )
            raise UnsupportedUrl(
                f"{name} is not supported; {'use sslmode' if name == 'ssl' else remedy}"
            )
    seconds = parameters.pop("connect_timeout", "0")
    if not seconds.isdecimal():
        raise UnsupportedUrl("connect_timeout must be a whole number of seconds")
    arguments: dict[str, Any] = {"timeout": int(seconds) or CONNECT_SECONDS}
    system = parameters.get("sslrootcert") == "system"
    if system:
        del parameters["sslrootcert"]
    for name in parameters.keys() & _FILES:
        try:
            open(parameters[name], "rb").close()
        except OSError as error:
            raise UnsupportedUrl(f"cannot read the file of {name}: {error.strerror}") from None
    if system:
        arguments["ssl"] = _trusting_the_machine(parameters)
    return arguments | {"dsn": f"{address}?{urlencode(parameters)}" if parameters else address}


def _trusting_the_machine(parameters: dict[str, str]) -> ssl.SSLContext:
    """As in libpq, it checks the host's name too: anyone can get a certificate for some name."""
    if parameters.pop("sslmode", "verify-full") != "verify-full":
        raise UnsupportedUrl("sslrootcert=system needs sslmode=verify-full")
    if "sslcrl" in parameters:
        raise UnsupportedUrl("sslcrl is not supported beside sslrootcert=system; name a file")
    context = ssl.create_default_context()
    context.set_alpn_protocols(["postgresql"])
    if "sslcert" in parameters:
        key, password = parameters.get("sslkey"), parameters.get("sslpassword", "")
        context.load_cert_chain(parameters["sslcert"], key, password)
    return context
