"""How to reach an MQTT broker, for sources and targets alike."""

import re
import ssl
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.parse import urlsplit

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool


def broker_at(url: str) -> Broker:
    """Raises ValueError, which does not repeat the URL.

    >>> broker_at("mqtts://broker.example")
    Broker(host='broker.example', port=8883, tls=True)
    """
    expected = "must be like mqtt://host:1883, or mqtts://host:8883 for TLS"
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
    except ValueError:
        raise ValueError(expected) from None
    if "@" in parts.netloc:
        raise ValueError("must not hold a user or password; give them as username and password")
    extra = parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme not in _PORTS or not re.fullmatch(r"[\w.:-]+", host) or port == 0 or extra:
        raise ValueError(expected)
    return Broker(host, port or _PORTS[parts.scheme], parts.scheme == "mqtts")


def tls_context(
    ca_certificate: str | None, certificate: str | None = None, private_key: str | None = None
) -> ssl.SSLContext:
    """From PEM text. It checks the server against `ca_certificate`, or the system's authorities.

    Raises ValueError.
    """
    try:
        context = ssl.create_default_context(cadata=ca_certificate)
    except (ssl.SSLError, ValueError, TypeError):
        raise ValueError("ca_certificate must be the text of a PEM certificate") from None
    if bool(certificate) != bool(private_key):
        raise ValueError("certificate and private_key go together")
    if certificate:
        with TemporaryDirectory() as folder:  # OpenSSL takes a key from a file only
            pair = Path(folder, "client.pem")
            pair.write_text(f"{certificate}\n{private_key}\n")
            try:
                context.load_cert_chain(pair, password="")
            except ssl.SSLError:
                raise ValueError(
                    "certificate and private_key must be a matching pair in PEM, "
                    "and the key must have no passphrase"
                ) from None
    return context
