"""What each kind of target provides, and how it reports a failure."""

import random
import socket
import ssl
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import ColumnElement, Row

from app.notify.conditions import Event
from app.stores.postgres import Database
from app.web.brokers import tls_context

ANSWER_SECONDS = 15.0

Target: TypeAlias = Row[Any]
"""A row of `targets`, with its secrets."""


@dataclass(frozen=True, slots=True)
class Failure:
    problem: str
    """In words that give no secret away."""
    unreachable: bool = False
    """The trouble is with the target as a whole, and any other message would fare the same."""
    retry_after: int = 0
    gone: bool = False
    """The target asks never to be sent anything again."""
    partial: bool = False
    """Some recipients have the message, so it is not sent again."""


class Channel(NamedTuple):
    schemes: tuple[str, ...]
    fields: tuple[str, ...]
    """Those of a definition that it takes, beside the ones that every kind does."""
    due: ColumnElement[bool]
    send: Callable[[Database, Target, str], Awaitable[list[Failure | None]]]
    """One round of sending. The last argument, here and below, is the console's URL."""
    send_test: Callable[[Target, str], Awaitable[Failure | None]]
    body: Callable[[Event, str], str] | None
    """What the outbox keeps of an event; None for a kind that has no use for the outbox."""
    events: tuple[str, ...] = ("*",)
    """The types that it gets by default."""
    one_queue: bool = False
    """Whether all its messages keep their order, and not just those of each alarm or notice."""
    gather: timedelta = timedelta(0)
    """How long a message waits for others to join it."""
    rest: float = 0
    """The least number of seconds between rounds."""


def back_off(failures: int, longest: float) -> float:
    """About 1 s after the first failure, and twice as long after each further one."""
    return min(2.0 ** min(failures - 1, 20), longest) * random.uniform(0.8, 1.0)


def trusting(options: Mapping[str, Any]) -> ssl.SSLContext:
    """Checks a server against a target's `ca_certificate`, or else the machine's own store."""
    return _context(*map(options.get, ("ca_certificate", "certificate", "private_key")))


_context = lru_cache(maxsize=16)(tls_context)  # loading the machine's store takes 20 ms


def unreachable(error: BaseException, otherwise: str) -> Failure:
    """A failure to connect. The libraries' own messages may quote the address or the answer."""
    if isinstance(error, TimeoutError):
        return Failure(f"no answer within {ANSWER_SECONDS:g} s", True)
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, ssl.SSLCertVerificationError):
            return Failure(f"its certificate is not trusted ({link.verify_message})", True)
        if isinstance(link, ssl.SSLError):
            return Failure("the TLS handshake failed; check the address's scheme and port", True)
        if isinstance(link, socket.gaierror):
            return Failure("its host name cannot be resolved", True)
        link = link.__cause__ or link.__context__
    return Failure(otherwise, True)
