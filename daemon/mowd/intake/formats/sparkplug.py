"""Sparkplug B payloads: the part of the protobuf schema that a consumer needs."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from mowd.intake.formats.values import DEEPEST_NESTING, LARGEST_PAYLOAD, BadValue, check_size, shown

REBIRTH = "Node Control/Rebirth"

_BOOLEAN = 11
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_WINDOW_BITS = {"DEFLATE": zlib.MAX_WBITS, "GZIP": zlib.MAX_WBITS | 16}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_SCHEMA = {
    "Payload": "uint64 timestamp 1, *Metric metrics 2, uint64 seq 3, bytes uuid 4, bytes body 5",
    "Metric": "bytes name 1, uint64 alias 2, uint64 timestamp 3, uint32 datatype 4, "
    "bool is_historical 5, bool is_null 7, PropertySet properties 9, uint64 int_value 10, "
    "uint64 long_value 11, float float_value 12, double double_value 13, bool boolean_value 14, "
    "bytes string_value 15, Template template_value 18",
    "Template": "*Metric metrics 2, bool is_definition 5",
    "PropertySet": "*bytes keys 1, *PropertyValue values 2",
    "PropertyValue": "uint64 int_value 3, uint64 long_value 4",
}


@dataclass(frozen=True, slots=True)
class SparkplugMetric:
    """One metric of a Sparkplug B payload."""

    name: str | None
    alias: int | None
    datatype: int | None
    value: Any
    """None for a null. An integer is as it travelled: see `signed`."""
    time: float | None
    historical: bool
    quality: int | None
    members: tuple["SparkplugMetric", ...]
    """Those of a template instance."""


@dataclass(frozen=True, slots=True)
class SparkplugPayload:
    """A decoded Sparkplug B message."""

    time: float | None
    seq: int | None
    metrics: tuple[SparkplugMetric, ...]


def read_payload(data: bytes) -> SparkplugPayload:
    """Times are epoch milliseconds. A compressed payload is unpacked. Raises BadValue."""
    payload = envelope = _parsed(data)
    if envelope.uuid == _COMPRESSED:
        payload = _parsed(_unpacked(envelope))
        if payload.uuid == _COMPRESSED:
            raise BadValue("the payload is compressed twice")
    seq = next((p.seq % 256 for p in (payload, envelope) if p.HasField("seq")), None)
    time = payload.timestamp or envelope.timestamp or None
    return SparkplugPayload(time, seq, tuple(_metrics(payload.metrics, 0)))


def _parsed(data: bytes) -> Any:
    from google.protobuf.message import DecodeError

    check_size(data)
    try:
        return _payload_class().FromString(data)
    except (DecodeError, RecursionError):
        raise BadValue("the payload is not Sparkplug B") from None


def _unpacked(envelope: Any) -> bytes:
    named = (m.string_value for m in envelope.metrics if m.name == b"algorithm")
    algorithm = next(named, b"DEFLATE").decode(errors="replace").upper()
    if algorithm not in _WINDOW_BITS:
        raise BadValue(f"the payload is compressed with {shown(algorithm)}; use DEFLATE or GZIP")
    unpacker = zlib.decompressobj(_WINDOW_BITS[algorithm])
    try:
        data = unpacker.decompress(envelope.body, LARGEST_PAYLOAD + 1)
    except zlib.error:
        data = b""
    if len(data) > LARGEST_PAYLOAD:
        raise BadValue(f"the payload unpacks to more than the limit of {LARGEST_PAYLOAD} bytes")
    if not unpacker.eof:
        raise BadValue(f"the compressed payload is damaged, or is not {algorithm}")
    return data


def signed(value: Any, datatype: int | None) -> Any:
    """Signed integers travel unsigned, at their own width or a greater one."""
    bits = _SIGNED_BITS.get(datatype or 0)
    if bits is None or type(value) is not int:
        return value
    half = 1 << (bits - 1)
    return (value + half) % (2 * half) - half


def rebirth_request(ts: float) -> bytes:
    """The payload of the NCMD that asks a node to publish its births again."""
    ms = max(round(ts * 1000), 0)
    payload = _payload_class()(timestamp=ms)
    payload.metrics.add(name=REBIRTH.encode(), timestamp=ms, datatype=_BOOLEAN, boolean_value=True)
    return bytes(payload.SerializeToString())


def _metrics(metrics: Iterable[Any], depth: int) -> Iterator[SparkplugMetric]:
    if depth > DEEPEST_NESTING:
        raise BadValue(f"the payload is nested more than {DEEPEST_NESTING} deep")
    for metric in metrics:
        fields = {field.name: value for field, value in metric.ListFields()}
        template = fields.pop("template_value", None)
        if template is not None and template.is_definition:
            continue
        value = next((v for name, v in fields.items() if name.endswith("_value")), None)
        if type(value) is bytes:
            value = value.decode(errors="replace")
        marks = zip(metric.properties.keys, metric.properties.values, strict=False)
        yield SparkplugMetric(
            metric.name.decode(errors="replace") or None,
            fields.get("alias"),
            metric.datatype or None,
            None if metric.is_null else value,
            metric.timestamp or None,
            metric.is_historical,
            next((v.int_value or v.long_value for key, v in marks if key == b"Quality"), None),
            () if template is None else tuple(_metrics(template.metrics, depth + 1)),
        )


@cache
def _payload_class() -> Any:
    """Built at run time, so that it suits whichever version of protobuf is installed."""
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    field = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", package="spb")
    for name, fields in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for spelt, key, number in (text.split() for text in fields.split(",")):
            kind = spelt.lstrip("*")
            message.field.add(
                name=key,
                number=int(number),
                label=field.LABEL_OPTIONAL if kind == spelt else field.LABEL_REPEATED,
                type=getattr(field, "TYPE_MESSAGE" if kind in _SCHEMA else f"TYPE_{kind.upper()}"),
                type_name=f".spb.{kind}" if kind in _SCHEMA else None,
            )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("spb.Payload"))
