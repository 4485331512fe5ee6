"""Sparkplug B's protobuf messages, as far as a host needs them. Other fields are skipped."""

import zlib
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.message import DecodeError

from app.readers import Unreadable

_SCALARS = [
    "uint32 int",
    "uint64 long",
    "float float",
    "double double",
    "bool boolean",
    "string string",
]


def _values(first: int) -> list[str]:
    return [f"{scalar}_value {number}" for number, scalar in enumerate(_SCALARS, first)]


_MESSAGES = {
    "Payload": [
        *("uint64 timestamp 1", "Metric[] metrics 2", "uint64 seq 3", "string uuid 4"),
        "bytes body 5",
    ],
    "Metric": [
        *("string name 1", "uint64 alias 2", "uint64 timestamp 3", "uint32 datatype 4"),
        *("bool is_historical 5", "bool is_null 7", "PropertySet properties 9"),
        *(*_values(10), "Template template_value 18"),
    ],
    "PropertySet": ["string[] keys 1", "PropertyValue[] values 2"],
    "PropertyValue": ["uint32 type 1", "bool is_null 2", *_values(3)],
    "Template": ["Metric[] metrics 2", "bool is_definition 5"],
}
_COMPRESSED = "SPBV1.0_COMPRESSED"
_MAX_UNZIPPED = 16 * 2**20
_BOOLEAN = 11


def _payload_class() -> Any:
    field_type = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", package="sparkplug")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for kind, field_name, number in map(str.split, fields):
            label = field_type.LABEL_REPEATED if "[]" in kind else field_type.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=int(number), label=label)
            if (kind := kind.removesuffix("[]")) in _MESSAGES:
                field.type, field.type_name = field_type.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = getattr(field_type, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


_Payload = _payload_class()


def decode(payload: bytes) -> dict[str, Any]:
    """As JSON would have it, with 64-bit integers as text. Raises Unreadable."""
    try:
        message = _Payload.FromString(payload)
        if message.uuid == _COMPRESSED:
            unzipping = zlib.decompressobj(zlib.MAX_WBITS | 32)
            message = _Payload.FromString(unzipping.decompress(message.body, _MAX_UNZIPPED))
        document: dict[str, Any] = json_format.MessageToDict(
            message, preserving_proto_field_name=True
        )
    except (DecodeError, json_format.Error, zlib.error, ValueError):
        raise Unreadable("this is not a Sparkplug B payload") from None
    return document


def rebirth_request(milliseconds: int) -> bytes:
    request = _Payload(timestamp=milliseconds)
    request.metrics.add(
        name="Node Control/Rebirth", timestamp=milliseconds, datatype=_BOOLEAN, boolean_value=True
    )
    encoded: bytes = request.SerializeToString()
    return encoded
