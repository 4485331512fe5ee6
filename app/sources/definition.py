"""A source, as users write it. What could serve as a password is stored but never shown."""

import re
from pathlib import PurePath
from typing import Annotated, ClassVar, Literal, Self, TypeAlias
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    field_validator,
    model_validator,
)

from app.monitoring.schema import Duration, Name
from app.stores.postgres import storable
from app.web.brokers import broker_at, tls_context

SECRETS = ("password", "private_key")
_SPARKPLUG_TOPICS = re.compile(r"spBv1\.0/(#|[^/#]+/#|[^/#]+/\+/[^/#]+/#)")


def _plain(text: str) -> str:
    if storable(text) != text:
        raise ValueError("must not contain NUL or invalid Unicode")
    return text


def _topic_filter(topic: str) -> str:
    levels = topic.split("/")
    mixed = any(len(level) > 1 and ("#" in level or "+" in level) for level in levels)
    if mixed or "#" in levels[:-1]:
        raise ValueError("+ stands for one whole level, and # for all the rest, as in plant/+/#")
    return topic


_Text = Annotated[str, Field(min_length=1, max_length=1_000), AfterValidator(_plain)]
_Pem = Annotated[str, Field(min_length=1, max_length=100_000), AfterValidator(_plain)]
_Topics = Annotated[
    list[Annotated[_Text, AfterValidator(_topic_filter)]], Field(min_length=1, max_length=100)
]


class _Source(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    line: Name


class _Server(_Source):
    url: _Text
    username: _Text | None = None
    password: _Text | None = Field(None, repr=False, description="By default, the one it has")
    certificate: _Pem | None = Field(None, description="Stagewatch's own, as PEM text")
    private_key: _Pem | None = Field(None, repr=False, description="By default, the one it has")

    @model_validator(mode="after")
    def _named(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        return self


class _Broker(_Server):
    ca_certificate: _Pem | None = Field(
        None, description="What the broker is checked against; by default the system's authorities"
    )
    client_id: _Text | None = Field(None, description="By default, one is made")

    @field_validator("url")
    @classmethod
    def _of_a_broker(cls, url: str) -> str:
        broker_at(url)
        return url

    def check_keys(self) -> None:
        """Apart from the rest, since a private key that is left out is the stored one."""
        if broker_at(self.url).tls:
            tls_context(self.ca_certificate, self.certificate, self.private_key)
        elif self.ca_certificate or self.certificate or self.private_key:
            raise ValueError("certificates need TLS; begin the url with mqtts://")


class Mqtt(_Broker):
    kind: Literal["mqtt"]
    topics: _Topics
    serial_comes: Literal["first", "last"] | None = Field(
        None, description="Among a product's topics, if their values carry no timestamps"
    )


class Sparkplug(_Broker):
    kind: Literal["sparkplug"]
    topics: _Topics = ["spBv1.0/#"]
    host_id: str | None = Field(
        None, pattern=r"^[^/+#\x00]{1,200}$", description="To act as this primary host"
    )

    @field_validator("topics")
    @classmethod
    def _whole_nodes(cls, topics: list[str]) -> list[str]:
        """A part of a node's messages would look like gaps in their sequence."""
        if not all(map(_SPARKPLUG_TOPICS.fullmatch, topics)):
            raise ValueError("each must be spBv1.0/#, spBv1.0/GROUP/# or spBv1.0/GROUP/+/NODE/#")
        return topics


class OpcUa(_Server):
    NODE: ClassVar[re.Pattern[str]] = re.compile(r"(ns=\d{1,4};|nsu=[^;]+;)?(i=\d{1,10}|[sgb]=.+)")

    kind: Literal["opcua"]
    server_certificate: _Pem | None = Field(
        None, description="The only one that is trusted. With it, the link is encrypted"
    )
    security_policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    trigger: Name | None = Field(
        None, description="The node that changes for each product; by default its product tag"
    )
    acknowledge: Name | None = Field(
        None, description="The node to which the trigger's value is written after the commit"
    )
    sampling_ms: int = Field(50, ge=10, le=60_000)

    @field_validator("url")
    @classmethod
    def _of_a_server(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("must not hold a user or password; give them as username and password")
        parts = urlsplit(url)
        if parts.scheme != "opc.tcp" or not re.fullmatch(r"[\w.:\[\]-]+:\d{1,5}", parts.netloc):
            raise ValueError("must be like opc.tcp://host:4840")
        return url

    @field_validator("trigger", "acknowledge")
    @classmethod
    def _node(cls, name: str | None) -> str | None:
        if name is not None and not cls.NODE.fullmatch(name):
            raise ValueError("must be a node's id, such as ns=2;s=Line1.Saw.Count")
        return name

    @model_validator(mode="after")
    def _handshake(self) -> Self:
        if self.acknowledge is not None and self.trigger in (None, self.acknowledge):
            raise ValueError("acknowledge needs another node as trigger")
        return self

    def check_keys(self) -> None:
        keys = self.server_certificate, self.certificate, self.private_key
        if any(keys) and not all(keys):
            raise ValueError("server_certificate, certificate and private_key go together")
        if self.password and not self.server_certificate:
            raise ValueError(
                "a password would go to a server that is not checked; "
                "give server_certificate, certificate and private_key"
            )
        if self.server_certificate:
            if "BEGIN CERTIFICATE" not in self.server_certificate:
                raise ValueError("server_certificate must be the text of a PEM certificate")
            tls_context(None, self.certificate, self.private_key)


class Folder(_Source):
    kind: Literal["folder"]
    path: _Text = Field(description="Under the folder that STAGEWATCH_FOLDER_ROOT names")
    pattern: _Text = Field("*", description="Of the files' names, such as *.csv")
    stable_for: Duration = Field(5, description="A file that has not changed so long is complete")

    @field_validator("pattern")
    @classmethod
    def _a_name(cls, pattern: str) -> str:
        if PurePath(pattern).name != pattern:
            raise ValueError("is for names alone, such as *.csv; folders below are searched anyway")
        return pattern


Source: TypeAlias = Annotated[Mqtt | Sparkplug | OpcUa | Folder, Field(discriminator="kind")]
ANY_SOURCE: TypeAdapter[Source] = TypeAdapter(Source)
