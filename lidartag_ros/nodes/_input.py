"""A subscription that suits its publisher, survives bad messages and accounts for every one."""

import itertools
import math
import struct
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription, SubscriptionEventCallbacks

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.nodes._convert import message_class
from lidartag_ros.nodes._log import Log, explain
from lidartag_ros.nodes._order import Flow, StampOrder
from lidartag_ros.nodes._status import Level, Status

Callbacks = Mapping[str, Callable[[Any], object]]
_Taken = tuple[bytes, Mapping[str, Any]]
_HAS_INFO = hasattr(Subscription, "CallbackType")  # Humble's callbacks get the message alone.
_FRAME_DEPTH, _DEPTH = 5, 200
_SILENCE = 2.0
_RECENT = 5.0


class Input:
    """One topic. `Node.subscribe` makes these and explains the options."""

    def __init__(
        self,
        ros: Any,
        log: Log,
        topic: str,
        callbacks: Callbacks,
        *,
        before_frame: Callable[[], None] | None,
        raw: bool,
        stream: bool,
        optional: bool,
        ordered: bool,
        repeatable: bool,
    ) -> None:
        self.topic: str = ros.resolve_topic_name(topic)
        self.newest = before_frame is not None
        self.received = self.dropped = self.skipped = 0
        self._ros, self._log, self._name, self._callbacks = ros, log, topic, callbacks
        self._before_frame, self._raw, self._stream = before_frame, raw, stream
        self._optional, self._repeatable = optional, repeatable
        self._order = StampOrder() if ordered and stream else None
        self._flow = Flow()
        self._subscription: Any = None
        self._terms: tuple[str, bool, bool] | None = None
        self._publishers: list[Any] = []
        self._sequence: int | None = None
        self._started = time.monotonic()
        self._fresh = self._arrived = self._troubled = -math.inf
        self._trouble, self._failing = "", False
        self._reported = self._started, 0
        self._silence = "", 0
        self._latencies: deque[float] = deque(maxlen=100)
        if len(callbacks) == 1:
            self._subscribe(*callbacks, reliable=True, latched=False)

    @property
    def age(self) -> float:
        """Seconds since the last good message of a live stream arrived."""
        return time.monotonic() - self._fresh

    @property
    def has_publisher(self) -> bool:
        return bool(self._publishers)

    def match(self) -> None:
        """Take the type and the strongest QoS that all present publishers offer."""
        self._publishers = self._ros.get_publishers_info_by_topic(self._name)  # rclpy remaps it.
        usable = [info for info in self._publishers if info.topic_type in self._callbacks]
        if not usable:
            return
        offers = [info.qos_profile for info in usable]
        kind = min(info.topic_type for info in usable)
        reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers)
        latched = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers)
        if self.received and not self._repeatable:  # Latching anew would repeat an old goal.
            latched &= self._terms == (kind, reliable, True)
        if (kind, reliable, latched) != self._terms:
            try:
                self._subscribe(kind, reliable=reliable, latched=latched)
            except LidartagError as error:
                self._complain(str(error))

    def drain(self, *taken: _Taken) -> None:
        """Handle whatever waits. rclpy alone takes one message a turn, and so falls behind."""
        messages = self._in_order(itertools.chain(taken, self._take()))
        if not self.newest:
            for message in messages:
                self._handle(*message)
        elif frames := list(messages):
            self._drop(len(frames) - 1)
            if self._before_frame:
                self._before_frame()
            self._handle(*frames[-1])

    def status(self) -> Status:
        now, (then, count) = time.monotonic(), self._reported
        self._reported = now, self.received
        values = {
            "rate (Hz)": (self.received - count) / max(now - then, 1e-3),
            "received": self.received,
            "dropped": self.dropped,
            "skipped": self.skipped,
        }
        if self._latencies:
            values["mean latency (ms)"] = 1e3 * sum(self._latencies) / len(self._latencies)
            values["worst latency (ms)"] = 1e3 * max(self._latencies)
        if now - self._troubled < _RECENT and (self._arrived > now - _SILENCE or not self.received):
            return Status(Level.WARN, self._trouble, values)
        expected = self._stream and (self.received or not self._optional)
        if expected and now - max(self._arrived, self._started) > _SILENCE:
            silence = f"no data on {self.topic}: {self._why_silent()}"
            if self._silence != (silence, self.received):
                self._silence = silence, self.received
                self._log.warn(silence, key=silence)
            return Status(Level.ERROR, silence, values)
        return Status(Level.OK, "receiving" if self.received else "waiting", values)

    def _why_silent(self) -> str:
        kinds = {info.topic_type for info in self._publishers}
        if kinds & set(self._callbacks):
            return "its publisher sends nothing, or the messages are lost on the way"
        if kinds:
            return f"it carries {min(kinds)}, not {' or '.join(self._callbacks)}"
        others = [
            topic
            for topic, types in self._ros.get_topic_names_and_types()
            if set(types) & set(self._callbacks)
            and self._ros.count_publishers(topic)
            and not topic.startswith(f"{self._ros.get_fully_qualified_name()}/")
        ]
        return "nobody publishes it" + (f"; there is {', '.join(others)}" if others else "")

    def _subscribe(self, kind: str, *, reliable: bool, latched: bool) -> None:
        wanted = message_class(kind)
        if self._subscription:
            if not latched:  # Or what waits would come again.
                self.drain()
            self._ros.destroy_subscription(self._subscription)
        self._class = wanted
        qos = QoSProfile(depth=_FRAME_DEPTH if self.newest else _DEPTH)
        if not reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        if latched:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        self._terms, self._sequence = (kind, reliable, latched), None
        self._callback = self._callbacks[kind]
        self._stamped = next(iter(self._class.get_fields_and_field_types()), "") == "header"
        self._subscription = self._ros.create_subscription(
            self._class,
            self._name,
            (lambda data, info: self.drain((data, info)))
            if _HAS_INFO
            else (lambda data: self.drain((data, {}))),
            qos,
            raw=True,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def _take(self) -> Iterator[_Taken]:
        for _ in range(_DEPTH if self._subscription else 0):
            with self._subscription.handle:
                taken = self._subscription.handle.take_message(self._class, True)
            if taken is None:
                return
            yield taken

    def _in_order(self, taken: Iterable[_Taken]) -> Iterator[tuple[bytes, float, bool]]:
        """Each message that is in order, when it arrived, and whether it is fresh."""
        for data, info in taken:
            self._count(info)
            if not (self._order and self._stamped and len(data) >= 12):
                yield data, self._arrived, True
                continue
            sec, nanosec = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
            stamp, latest = sec + 1e-9 * nanosec, self._order.latest
            if self._order.accepts(stamp):
                is_new = self._order.has_advanced or not stamp
                yield data, self._arrived, is_new and self._flow.is_live(self._arrived)
            else:
                self._skip(f"time jumped back by {latest - stamp:.3f} s")

    def _count(self, info: Mapping[str, Any]) -> None:
        self.received += 1
        waited = time.time() - 1e-9 * (info.get("received_timestamp") or math.inf)
        self._arrived = time.monotonic() - max(waited, 0.0)
        # Gaps show what DDS lost or overwrote. Humble does not number messages.
        sequence = info.get("publication_sequence_number")
        if sequence and self._sequence and len(self._publishers) == 1:
            self._drop(sequence - self._sequence - 1)
        self._sequence = sequence

    def _handle(self, data: bytes, arrived: float, fresh: bool) -> None:
        before = self._fresh
        if fresh and not self._failing:  # A slow callback must not look like a lost input.
            self._fresh = arrived
        try:
            self._callback(data if self._raw else self._decode(data))
        except Exception as error:
            self._fresh, self._failing = before, True
            self._skip(explain(error))
        else:
            self._fresh, self._failing = arrived if fresh else before, False
            self._latencies.append(time.monotonic() - arrived)

    def _decode(self, data: bytes) -> Any:
        try:
            return deserialize_message(data, self._class)
        except Exception:
            raise LidartagError(f"its bytes are no {self._class.__name__}") from None

    def _drop(self, count: int) -> None:
        if count > 0:
            self.dropped += count
            self._complain(f"falling behind on {self.topic}: {self.dropped} dropped so far")

    def _skip(self, cause: str) -> None:
        self.skipped += 1
        self._complain(f"skipped a message on {self.topic}: {cause}")

    def _complain(self, text: str) -> None:
        self._trouble, self._troubled = text, time.monotonic()
        self._log.warn(text)
