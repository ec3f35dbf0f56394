"""One connection to the broker, and the only module that uses private names of aiomqtt and paho.

aiomqtt acknowledges a message on receipt, and queues without limit. The daemon must acknowledge
after the commit, and stop reading when it is full. aiomqtt has no public way to do either. paho has
no public way to read or write many packets with one system call.

tests/service/mqtt/test_connection.py fails if one of these private names changes.
"""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from io import BytesIO
from itertools import takewhile
from typing import Any, Protocol, Self

import aiomqtt
from paho.mqtt.client import PUBACK, PUBLISH, MQTTMessage

NO_ANSWER = "it hung up without an answer"

_READ = 65536
_PAUSE = 0.01


class Receiver(Protocol):
    """Takes the events of a `BrokerConnection`, and says when it must stop reading."""

    def connected(self, session_present: bool) -> None: ...
    def received(self, topic: str, message: MQTTMessage) -> None: ...
    def published(self, size: int, refused: bool) -> None: ...
    def has_room(self) -> bool: ...


class LimitedClient(aiomqtt.Client):
    """An MQTT client that keeps to an MQTT 5 broker's limits, and ends cleanly at any moment."""

    largest_packet = math.inf

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException:
            self._client._sock_close()
            raise

    def packet_size(self, topic: str, payload: bytes) -> int:
        """The bytes of a publication at QoS 1, without properties."""
        rest = len(topic.encode()) + len(payload) + 5
        return 1 + (rest.bit_length() + 6) // 7 + rest

    def _on_connect(self, client: Any, userdata: Any, flags: Any, *rest: Any) -> None:
        limits, paho = rest[-1], self._client
        self.largest_packet = getattr(limits, "MaximumPacketSize", math.inf)
        most = getattr(limits, "ReceiveMaximum", 65535)
        paho._max_inflight_messages = min(paho._max_inflight_messages, most)
        paho._keepalive = getattr(limits, "ServerKeepAlive", 0) or paho._keepalive
        super()._on_connect(client, userdata, flags, *rest)

    def _on_disconnect(self, *args: Any) -> None:
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError(NO_ANSWER))
        if not self._connected.cancelled():
            super()._on_disconnect(*args)
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # Or asyncio logs it, where nobody was waiting.

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt's own watches the socket a moment later, even if it has closed by then."""
        number = sock.fileno()

        def watch() -> None:
            if self._client.socket() is sock:
                self._write()
            if self._client.socket() is sock and self._client.want_write():
                self._loop.add_writer(number, self._write)

        self._loop.call_soon_threadsafe(watch)

    def _write(self) -> None:
        # paho makes a system call for each packet, and each call gives the GIL to the engine.
        queue = self._client._out_packet
        if len(plain := list(takewhile(_needs_no_callback, queue))) > 1:
            data = b"".join(packet["packet"][packet["pos"] :] for packet in plain)
            for _ in plain[1:]:
                queue.popleft()
            queue[0].update({"packet": data, "pos": 0, "to_process": len(data)})
        try:
            self._client.loop_write()
        except Exception as error:
            with suppress(asyncio.InvalidStateError):
                self._disconnected.set_exception(error)


def _needs_no_callback(packet: Any) -> bool:
    return packet["qos"] > 0 and packet["command"] & 0xF0 in (PUBLISH, PUBACK)


class BrokerConnection(LimitedClient):
    """An MQTT client that acknowledges only when told to, and reads only while there is room."""

    def __init__(self, receiver: Receiver, **options: Any) -> None:
        super().__init__(**options)
        self.unconfirmed: dict[int, tuple[int, str]] = {}
        """The size and the topic of each publication that the broker has not yet acknowledged."""
        self.heard_at = time.monotonic()
        """When anything last came from the broker."""
        self._receiver = receiver
        self._unacknowledged: list[int] = []
        self._unread, self._may_receive = BytesIO(), True
        self._client.manual_ack_set(True)
        self._client.disable_logger()
        self._receive = self._client._sock_recv

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        self._client._sock_recv = self._take  # type: ignore[method-assign]
        self._resume()
        return self

    async def __aexit__(self, *error: Any) -> None:
        """Send DISCONNECT if all went well. Else only close, so that the broker sends the will."""
        try:
            if error[0] is None:
                self._resume()
                await super().__aexit__(*error)
        finally:
            self._client._sock_close()
            if self._disconnected.done() and not self._disconnected.cancelled():
                self._disconnected.exception()

    async def lost(self) -> None:
        """Raises MqttError when the connection ends."""
        await asyncio.wait([self._disconnected])
        raise aiomqtt.MqttError("the connection was lost")

    def send(self, topic: str, payload: bytes, *, retain: bool, qos: int = 1) -> None:
        """Publish without waiting."""
        mid = self._client.publish(topic, payload, qos, retain).mid
        if qos:
            self.unconfirmed[mid] = self.packet_size(topic, payload), topic

    def acknowledger(self) -> Callable[[], None]:
        """A function that acknowledges the messages received so far, in order."""
        packets, self._unacknowledged = self._unacknowledged, []

        def acknowledge() -> None:
            # paho's `ack` makes a system call for each, which would halve the rate of intake.
            if packets and self._client.socket():
                acks = b"".join(b"\x40\x02" + packet.to_bytes(2) for packet in packets)
                self._client._packet_queue(PUBACK, acks, 0, 1)

        return acknowledge

    def _on_connect(self, client: Any, userdata: Any, flags: Any, *rest: Any) -> None:
        if not rest[0].is_failure:
            self._receiver.connected(flags.session_present)
        super()._on_connect(client, userdata, flags, *rest)

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        if message.qos:
            self._unacknowledged.append(message.mid)
        self._receiver.received(message._topic.decode(errors="replace"), message)

    def _on_publish(self, client: Any, userdata: Any, mid: int, code: Any, *_: Any) -> None:
        self._receiver.published(self.unconfirmed.pop(mid, (0, ""))[0], code.is_failure)

    def _take(self, bufsize: int) -> bytes:
        """paho asks for a byte at a time; the socket is asked for many packets at once."""
        if data := self._unread.read(bufsize):
            return data
        if not self._may_receive:
            raise BlockingIOError
        self._may_receive = False
        self._unread = BytesIO(self._receive(_READ))
        if self._buffered():
            self.heard_at = time.monotonic()
        return self._unread.read(bufsize)

    def _read(self) -> None:
        """One read of the socket, so that a flood cannot keep the event loop from all else."""
        sock = self._client.socket()
        try:
            self._may_receive = True
            self._client.loop_read()
            while self._client.socket() and (self._buffered() or getattr(sock, "pending", int)()):
                self._may_receive = not self._buffered()  # What TLS holds wakes no event loop.
                self._client.loop_read()
        except Exception as error:
            with suppress(asyncio.InvalidStateError):
                self._disconnected.set_exception(error)
        if sock and self._client.socket() and not self._receiver.has_room():
            self._loop.remove_reader(sock.fileno())
            self._wait_for_room()

    def _buffered(self) -> bool:
        return self._unread.tell() < len(self._unread.getvalue())

    def _wait_for_room(self) -> None:
        if self._receiver.has_room():
            self._resume()
        elif self._client.socket():
            self._loop.call_later(_PAUSE, self._wait_for_room)

    def _resume(self) -> None:
        if sock := self._client.socket():
            self._loop.add_reader(sock.fileno(), self._read)
