"""The soak's unreliable peers: each replays a loop of messages, and spoils some on the way."""

import itertools
import pickle
import random
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from lidartag_ros.nodes._convert import message_class
from lidartag_ros.nodes._dds import use_large_message_profile

PERIOD = 0.05
FAULT_SHARE = 0.01  # Of each kind.
SPELLS = "lost", "late", "repeated", "cut"
SPELL_TICKS, TICKS_BETWEEN_SPELLS = 25, 400


class Stream(NamedTuple):
    """`loop` has the messages of each tick. A `kind` of "udp" goes to the loopback port `topic`."""

    topic: str
    kind: str
    loop: list[list[bytes]]


class Peer(NamedTuple):
    streams: tuple[Stream, ...] = ()
    static: bytes = b""
    listens: tuple[tuple[str, str], ...] = ()


class Link:
    """Spoils single messages, and now and then all of them for a spell."""

    def __init__(self, rng: random.Random) -> None:
        self._rng, self._spell, self._until = rng, "", 0
        self._sent: deque[bytes] = deque(maxlen=4 * SPELL_TICKS)

    def tick(self, tick: int) -> None:
        if tick >= self._until:
            begins = self._rng.random() < 1 / TICKS_BETWEEN_SPELLS
            self._spell = self._rng.choice(SPELLS) if begins else ""
            self._until = tick + SPELL_TICKS * begins

    def carry(self, data: bytes) -> tuple[str, bytes]:
        """What befalls the message, and what arrives in its place."""
        rng = self._rng
        faults = (*SPELLS, "flipped")
        fate = self._spell or (rng.choice(faults) if rng.random() < 5 * FAULT_SHARE else "whole")
        if fate == "lost" or (fate in ("late", "repeated") and len(self._sent) < 2):
            return "lost", b""
        if fate == "late":
            self._sent.pop()
            return fate, self._sent[-1]
        if fate == "repeated":
            return fate, self._sent[-1]
        if fate == "cut":
            return fate, data[: rng.randrange(5, len(data) // 2)]
        self._sent.append(data)
        if fate == "flipped":
            damaged = bytearray(data)
            for reach in min(len(data), 128), len(data):  # The layout is at the front.
                damaged[rng.randrange(4, reach)] ^= 1 << rng.randrange(8)
            data = bytes(damaged)
        return fate, data


def stamped(stream: Stream, tick: int) -> Iterator[bytes]:
    seconds = tick * PERIOD
    for index, data in enumerate(stream.loop[tick % len(stream.loop)]):
        if stream.kind == "udp":
            past_hour = round(1e6 * seconds + 663.552 * index) % 3_600_000_000
            yield data[:1200] + struct.pack("<I", past_hour) + data[1204:]
        elif stream.kind.endswith("/Twist"):
            yield data
        else:
            yield data[:4] + struct.pack("<iI", int(seconds), int(seconds % 1 * 1e9)) + data[12:]


def connect(node: Any, peer: Peer) -> list[Callable[[bytes], object]]:
    """Each stream's way to send."""
    if peer.static:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        kind = message_class("tf2_msgs/msg/TFMessage")
        node.create_publisher(kind, "/tf_static", latched).publish(peer.static)
    for topic, kind in peer.listens:  # DDS delivers though nothing is ever taken.
        node.create_subscription(message_class(kind), topic, print, 1)
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    return [
        (lambda data, port=topic: udp.sendto(data, ("127.0.0.1", int(port))))
        if kind == "udp"
        else node.create_publisher(message_class(kind), topic, 10).publish
        for topic, kind, _ in peer.streams
    ]


def main(script: Path, seed: int, end: float) -> None:
    """Each message's time, topic and fate go to a journal beside the script."""
    peer: Peer = pickle.loads(script.read_bytes())
    use_large_message_profile()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("peer", start_parameter_services=False)
    senders, rng = connect(node, peer), random.Random(seed)
    links = [Link(rng) for _ in senders]
    with script.with_suffix(f".{seed}.journal").open("w", buffering=1) as journal:
        for tick in itertools.count(int(time.time() / PERIOD)):
            if time.time() > end:
                return
            time.sleep(max(0.0, tick * PERIOD - time.time()))
            for stream, link, send in zip(peer.streams, links, senders, strict=True):
                link.tick(tick)
                for fate, data in map(link.carry, stamped(stream, tick)):
                    journal.write(f"{time.time()} {stream.topic} {fate}\n")
                    if data:
                        send(data)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
