"""One sensor on the network."""

import select
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.drivers import udp
from lidartag_ros.drivers.livox_links import ANNOUNCEMENT_PORT, TICK, Link, Sdk1Link, Sdk2Link
from lidartag_ros.drivers.packets import BadPacket, Faults
from lidartag_ros.drivers.sensors import SensorSettings, make_assembler

PORTS = {"velodyne": 2368, "livox": 56301}
SILENCE = 2.0
"""Seconds without packets after which the sensor counts as lost."""
_PAUSE = 0.5  # After this, the scan in hand will not be completed.


@dataclass(frozen=True)
class NetworkSettings(Settings):
    address: str = setting(
        "",
        "The sensor's IP address; all other senders are ignored. Empty: the first sensor heard. "
        "A Mid-360 or HAP is started only if this is given.",
    )
    host_address: str = setting("", "The IP address of this host to listen on. Empty: all.")
    port: int = setting(
        0, "The UDP port for points. 0: 2368 for Velodyne, 56301 for Livox.", limits=(0, 65535)
    )


class LiveSensor:
    """Listens to a `velodyne` or a `livox`, starts it if need be, and finds it again if lost."""

    def __init__(
        self, kind: str, network: NetworkSettings, settings: SensorSettings, faults: Faults
    ) -> None:
        for name in "address", "host_address":
            if text := getattr(network, name):
                udp.check_address(name, text)
        self.sender = network.address
        self._overflowed = 0
        self._network, self._faults = network, faults
        self._port = network.port or PORTS[kind]
        self._assembler = make_assembler(kind, settings, faults)
        self._links: list[Link] = []
        self._control: list[socket.socket] = []
        self._started = self._next_tick = time.monotonic()
        self._heard = -float("inf")
        self._ignored = self._unreachable = ""
        self._sockets = ExitStack()
        try:
            self._data = self._listen(self._port)
            if kind == "livox":
                self._open_links()
        except LidartagError:
            self._sockets.close()
            raise

    @property
    def problem(self) -> str:
        """Why no points come, once that has lasted a while."""
        silence = time.monotonic() - max(self._heard, self._started)
        if silence < SILENCE:
            return ""
        source = f" from {self._network.address}" if self._network.address else ""
        hints = [self._ignored, self._unreachable, *(link.problem for link in self._links)]
        if self._links and not self._network.address:
            hints.append("a Mid-360 or HAP does not announce itself, so set `address`")
        hint = "; ".join(filter(None, hints)) or "check the cable and the sensor's destination"
        return f"no packets{source} on UDP port {self._port} for {silence:.0f} s: {hint}"

    def poll(self, timeout: float) -> list[Scan]:
        """Wait at most so long for packets, and give the scans that they complete."""
        ready, _, _ = select.select([*self._data, *self._control], [], [], timeout)
        now = time.monotonic()
        scans = []
        for source in ready:
            for payload, sender, arrival in udp.waiting(source):
                if source in self._data:
                    scans += self._on_points(payload, sender, arrival, now)
                elif self.sender in ("", sender):
                    self._on_control(payload, sender, now)
        if now >= self._next_tick:
            self._tick(now)
        if now - self._heard > _PAUSE:
            scans += self._assembler.finish()
        if now - self._heard > SILENCE:
            self.sender = self._network.address
            self._assembler.reset()
        return scans

    def close(self) -> None:
        for link in self._links:
            with self._talking():
                link.close()
        self._links.clear()
        self._sockets.close()

    def _tick(self, now: float) -> None:
        self._next_tick = now + TICK
        for link in self._links:
            with self._talking():
                link.tick(now, streaming=now - self._heard < _PAUSE)
        if lost := sum(map(udp.overflowed, self._data)) - self._overflowed:
            self._overflowed += lost
            self._faults.skip("lost to a full buffer (raise net.core.rmem_max)", lost)

    def _on_points(self, payload: bytes, sender: str, arrival: float, now: float) -> list[Scan]:
        try:
            if self.sender not in ("", sender):
                raise BadPacket("from another sender")
            packet = self._assembler.parse(payload, arrival)
        except BadPacket as fault:
            self._faults.skip(str(fault))
            self._ignored = f"{sender} sent some, which were skipped as {fault}"
            return []
        if packet is None:
            return []
        self.sender, self._heard, self._ignored = sender, now, ""
        return self._assembler.add(packet)

    def _on_control(self, payload: bytes, sender: str, now: float) -> None:
        for link in self._links:
            with self._talking():
                link.hear(payload, sender, now)

    def _listen(self, port: int, *, shared: bool = False) -> list[socket.socket]:
        host = self._network.host_address
        sockets = [self._sockets.enter_context(udp.listen(host, port, shared=shared))]
        if host and not host.startswith("127."):
            # Sensors broadcast as they leave the factory, and one address hears none of that.
            everyone = udp.listen("<broadcast>", port, shared=True)
            sockets.append(self._sockets.enter_context(everyone))
        return sockets

    def _open_links(self) -> None:
        address, host_address = self._network.address, self._network.host_address
        commands = self._sockets.enter_context(udp.listen(host_address, 0))
        self._control = [commands, *self._listen(ANNOUNCEMENT_PORT, shared=True)]

        def send(data: bytes, sensor: str, port: int) -> None:
            commands.sendto(data, (sensor, port))
            self._unreachable = ""

        def host(sensor: str) -> str:
            return host_address or udp.address_towards(sensor)

        self._links.append(Sdk1Link(address, send, host, self._port, commands.getsockname()[1]))
        if address:
            self._links.append(Sdk2Link(address, send, host, self._port))

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """A pulled cable takes the route with it; the next tick tries again."""
        try:
            yield
        except OSError as error:
            self._unreachable = f"cannot send to the sensor ({error.strerror})"
