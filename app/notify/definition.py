"""A target as it is asked for, checked so that a mistake is refused rather than found at night."""

import base64
import re
from contextlib import suppress
from email.utils import formataddr
from typing import Annotated, Any, Literal, Self

import httpx
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from app.monitoring.definition import Duration
from app.notify import posting
from app.notify.channel import trusting
from app.notify.channels import CHANNELS
from app.notify.priority import Priority
from app.problem import Problem
from app.web.dependencies import Words, check_line_name

SECRET_PREFIX = "whsec_"
EVENT_TYPES = {
    "alarm": "opened updated standing cleared acknowledged explained false_alarm repaired "
    "new_normal accepted",
    "notice": "silent out_of_spec monitor_failed too_many_variants too_many_streams "
    "source_down source_gap",
    "line": "shelved unshelved repaired relearn relearn_cancelled baseline_activated",
}
_OF_EVERY_KIND = ("kind", "url", "lines", "min_priority", "after", "ca_certificate")
COLUMNS = ("kind", "url", "lines", "min_priority", "after", "events", "secret", "authorization")
"""The other fields are stored together, as `options`."""
_ADDRESS = r"[\w!#$%&'*+/^`{|}~-]+(?:\.[\w!#$%&'*+/^`{|}~-]+)*@[\w-]+(?:\.[\w-]+)*"


def _line_name(name: str) -> str:
    try:
        return check_line_name(name)
    except Problem as problem:
        raise ValueError(problem.detail) from None


def _event_type(pattern: str) -> str:
    """A misspelt type would silently get nothing."""
    group, _, name = pattern.partition(".")
    if group not in EVENT_TYPES:
        raise ValueError("must start with alarm., notice. or line.")
    if name not in (known := ["*", *EVENT_TYPES[group].split()]):
        raise ValueError(f"after {group}. comes one of {', '.join(known)}")
    return pattern


def _mailbox(text: str) -> str:
    name, _, address = text.removesuffix(">").rpartition("<")
    if not re.fullmatch(_ADDRESS, address, re.ASCII) or not name.isprintable() or "=?" in name:
        raise ValueError("must be one address, as qa@plant.example or Quality <qa@plant.example>")
    return formataddr((name.strip(' "'), address)) if name.isascii() else text


def _address(text: str, schemes: tuple[str, ...]) -> httpx.URL:
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(text)
        port_exists = url.port is None or 0 < url.port < 65_536
        if url.scheme in schemes and port_exists and re.fullmatch(rb"[\w.:-]+", url.raw_host):
            return url
    raise ValueError(f"must be an {' or '.join(f'{each}://' for each in schemes)} address")


Pem = Annotated[str, Field(min_length=1, max_length=50_000, pattern=r"^[^\x00]*$")]
Mailbox = Annotated[str, Field(max_length=300), AfterValidator(_mailbox)]


class TargetDefinition(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        str_strip_whitespace=True,
        hide_input_in_errors=True,
        json_schema_extra={"examples": [{"url": "http://127.0.0.1:9000/stagewatch"}]},
    )

    kind: Literal["webhook", "alertmanager", "email", "slack", "teams", "mqtt"] = "webhook"
    url: str = Field(max_length=2_000, repr=False)
    lines: list[Annotated[str, AfterValidator(_line_name)]] | None = Field(
        None, min_length=1, max_length=1_000, description="By default, all"
    )
    events: list[Annotated[str, AfterValidator(_event_type)]] | None = Field(
        None, min_length=1, max_length=50, description="Such as alarm.opened, notice.*"
    )
    min_priority: Priority = Field("low", description="Notices count as normal")
    after: Duration | None = Field(
        None, description="Only alarms that stay unacknowledged so many seconds; also as 5m or 2h"
    )
    ca_certificate: Pem | None = Field(
        None, description="PEM, trusted in place of the machine's own store"
    )
    secret: str | None = Field(
        None, repr=False, description="For a webhook; by default the one it has, or a new one"
    )
    authorization: str | None = Field(
        None, max_length=4_000, repr=False, description="Sent as the Authorization header"
    )
    proxy: str | None = Field(None, max_length=2_000, repr=False, description="An HTTP proxy")
    sender: Mailbox | None = Field(None, alias="from", description="For e-mail")
    to: list[Mailbox] | None = Field(None, min_length=1, max_length=100, description="For e-mail")
    starttls: bool | None = Field(None, description="For e-mail; false ignores the server's offer")
    topic: Words | None = Field(None, description="For MQTT; by default, stagewatch")
    username: Words | None = Field(None, description="For e-mail and MQTT")
    password: Words | None = Field(None, repr=False, description="For e-mail and MQTT")
    certificate: Pem | None = Field(None, description="For MQTT: the client's, in PEM")
    private_key: Pem | None = Field(None, repr=False, description="For MQTT: its key, in PEM")

    def columns(self) -> dict[str, Any]:
        options = self.model_dump(by_alias=True, exclude_none=True, exclude=set(COLUMNS))
        return self.model_dump(include=set(COLUMNS)) | {"options": options}

    @field_validator("url")
    @classmethod
    def _of_its_kind(cls, address: str, info: ValidationInfo) -> str:
        if "kind" not in info.data:
            return address
        channel = CHANNELS[info.data["kind"]]
        url = _address(address, channel.schemes)
        on_the_web = channel.schemes == posting.SCHEMES
        if url.userinfo:
            place = "authorization" if on_the_web else "username and password"
            raise ValueError(f"must not hold a user or password; give them as {place}")
        if not on_the_web and url.raw_path != b"/":
            raise ValueError("must end with the host or the port")
        return str(url)

    @field_validator("proxy")
    @classmethod
    def _web_address(cls, address: str | None) -> str | None:
        return address if address is None else str(_address(address, posting.SCHEMES))

    @field_validator("secret")
    @classmethod
    def _strong(cls, secret: str | None) -> str | None:
        if secret is None:
            return None
        with suppress(ValueError):
            key = base64.b64decode(secret.removeprefix(SECRET_PREFIX), validate=True)
            if 24 <= len(key) <= 64:
                return secret
        raise ValueError(
            f"must be {SECRET_PREFIX} and 24 to 64 random bytes in base64, or be left out"
        )

    @field_validator("authorization")
    @classmethod
    def _one_header(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"[!-~]([ -~]*[!-~])?", value):
            raise ValueError('must be one line of ASCII, such as "Bearer ..."')
        return value

    @field_validator("topic")
    @classmethod
    def _publishable(cls, topic: str | None) -> str | None:
        if topic is not None and not (topic.isprintable() and re.fullmatch(r"[^$+#][^+#]*", topic)):
            raise ValueError("must be a topic such as plant/andon, with no + or # and no $ first")
        return topic and topic.rstrip("/")

    @model_validator(mode="after")
    def _suits_kind(self) -> Self:
        given = self.model_dump(by_alias=True, exclude_none=True)
        taken = (*_OF_EVERY_KIND, *CHANNELS[self.kind].fields)
        if stray := [name for name in given if name not in taken]:
            raise ValueError(f"a target of kind {self.kind} takes no {' or '.join(stray)}")
        if self.kind == "email" and not (self.sender and self.to):
            raise ValueError("e-mail needs from, an address, and to, a list of addresses")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.username and self.starttls is False and self.url.startswith("smtp:"):
            raise ValueError("a password is sent only over TLS; leave starttls out")
        trusting(given)
        return self
