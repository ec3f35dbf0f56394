"""Writes sparkplug.json: payloads as pysparkplug, another implementation, encodes them.

pysparkplug needs paho-mqtt 1, so give it an environment of its own:

    python -m venv spb && spb/bin/pip install pysparkplug==0.6.1
    spb/bin/python tests/intake/make_sparkplug_fixtures.py
"""

import json
from pathlib import Path

import pysparkplug as spb
from pysparkplug import DataType
from pysparkplug._protobuf import Payload

MS = 1_766_286_000_000
TAGS = {
    "State": (1, DataType.INT8),
    "Infeed": (2, DataType.UINT16),
    "Gauge": (3, DataType.FLOAT),
    "Why": (4, DataType.STRING),
    "Service": (5, DataType.BOOLEAN),
}


def metric(tag, value, at=0, named=False, **more):
    alias, datatype = TAGS[tag]
    name = tag if named else None
    return spb.Metric(MS + at * 1000, name, datatype, value=value, alias=alias, **more)


def session(number):
    return spb.Metric(MS, "bdSeq", DataType.INT64, value=number)


def node_birth(number, at=0, seq=0):
    return spb.NBirth(MS + at * 1000, seq, (session(number),)).encode()


def device_birth(seq, at=0):
    values = {"State": 1, "Infeed": 2, "Gauge": 9.0, "Why": "", "Service": False}
    metrics = tuple(metric(tag, value, at, named=True) for tag, value in values.items())
    return spb.DBirth(MS + at * 1000, seq, metrics).encode()


def data(seq, at, *metrics):
    return spb.DData(MS + at * 1000, seq, metrics).encode()


def integers():
    kinds = (DataType.INT8, DataType.INT16, DataType.INT32, DataType.INT64)
    metrics = [spb.Metric(MS, kind.name, kind, value=-3) for kind in kinds]
    metrics.append(spb.Metric(MS, "UINT32", DataType.UINT32, value=2**32 - 3))
    return spb.NBirth(MS, 0, tuple(metrics)).encode()


def widened():
    """As Java senders write an Int8: sign-extended to 32 bits."""
    payload = Payload(timestamp=MS + 1000, seq=2)
    payload.metrics.add(alias=1, int_value=4294967293)
    return payload.SerializeToString()


def stale():
    payload = Payload(timestamp=MS + 1000, seq=2)
    properties = payload.metrics.add(alias=2, int_value=1).properties
    properties.keys.append("Quality")
    properties.values.add(type=DataType.INT32, int_value=500)
    return payload.SerializeToString()


def template(seq, state):
    payload = Payload(timestamp=MS, seq=seq)
    naming = {"name": "M3", "datatype": 19} if seq == 0 else {}
    instance = payload.metrics.add(alias=9, **naming).template_value
    instance.template_ref = "Machine"
    instance.metrics.add(name="State", datatype=DataType.INT8, int_value=state)
    return payload.SerializeToString()


def rebirth():
    request = spb.Metric(MS, "Node Control/Rebirth", DataType.BOOLEAN, value=True)
    return spb.NCmd(MS, (request,)).encode(include_dtypes=True)


PAYLOADS = {
    "node birth": node_birth(7),
    "device birth": device_birth(1),
    "failed": data(2, 1, metric("State", -3, 1), metric("Why", "jam", 1), metric("Gauge", 1.5, 1)),
    "failed, widened": widened(),
    "level 3": data(3, 2, metric("Infeed", 3, 2)),
    "service": data(2, 1, metric("Service", True, 1)),
    "historical": data(2, 1, metric("State", -3, 1, is_historical=True)),
    "null": data(2, 1, metric("Infeed", None, 1)),
    "stale": stale(),
    "named": data(9, 0, metric("Infeed", 1, named=True), metric("State", -3)),
    "device birth at 255": device_birth(255),
    "node birth at 254": node_birth(7, seq=254),
    "level at 0": data(0, 1, metric("Infeed", 0, 1)),
    "device death": spb.DDeath(MS + 1000, 2).encode(),
    "node death": spb.NDeath(MS, session(7)).encode(),
    "node shutdown": spb.NDeath(MS, session(8)).encode(),
    "earlier node death": spb.NDeath(MS, session(6)).encode(),
    "next node birth": node_birth(8, at=60),
    "next device birth": device_birth(1, at=60),
    "template birth": template(0, 1),
    "template data": template(1, 253),
    "integers": integers(),
    "rebirth": rebirth(),
}

if __name__ == "__main__":
    text = json.dumps({name: payload.hex() for name, payload in PAYLOADS.items()}, indent=1)
    Path(__file__).with_name("sparkplug.json").write_text(text + "\n")
