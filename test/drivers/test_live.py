import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from fake_sensors import (
    FakeAvia,
    FakeHap,
    FakeMid360,
    livox_points,
    loopback_addresses,
    loopback_socket,
    sdk2_packet,
)

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.drivers.live import LiveSensor, NetworkSettings
from lidartag_ros.drivers.packets import Faults
from lidartag_ros.drivers.pcap import read_datagrams
from lidartag_ros.drivers.recordings import read_recording
from lidartag_ros.drivers.sensors import SensorSettings

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")


class Bench:
    """A host, a sensor's address and a stranger's, all on loopback."""

    def __init__(self, stack):
        self.host, self.address, self.stranger = (next(loopback_addresses()) for _ in range(3))
        self.faults, self.scans, self._stack = Faults(), [], stack

    def listen(self, kind, address=""):
        network = NetworkSettings(address=address, host_address=self.host)
        self.sensor = LiveSensor(kind, network, SensorSettings(), self.faults)
        self._stack.callback(self.sensor.close)

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not (value := condition()):
            assert time.monotonic() < deadline, self.sensor.problem
            self.scans += self.sensor.poll(0.02)
        return value


@pytest.fixture
def bench():
    with ExitStack() as stack:
        yield Bench(stack)


@pytest.mark.parametrize("name", ["hdl32e_mrpt", "vlp16_mrpt_gps", "vlp16_reports_0x21"])
def test_a_capture_replayed_over_udp_gives_the_files_points(data, bench, name):
    pytest.importorskip("velodyne_decoder")
    path = data / "lidar" / "packets" / f"{name}.pcap"
    expected = list(read_recording(path, pytest.fail))
    bench.listen("velodyne")
    started = time.time()
    with open(path, "rb") as file, loopback_socket(bench.address) as udp:
        for datagram in read_datagrams(file):
            udp.sendto(datagram.payload, (bench.host, 2368))
            bench.scans += bench.sensor.poll(1)
    bench.until(lambda: len(bench.scans) == len(expected))
    for live, stored in zip(bench.scans, expected, strict=True):
        for field in "points", "intensity", "ring", "time":
            np.testing.assert_array_equal(getattr(live, field), getattr(stored, field))
        assert started - 0.01 < live.stamp < time.time()


@pytest.mark.parametrize(
    ("make", "configured"),
    [
        pytest.param(lambda b: FakeAvia(b.address, b.host), False, id="announced Avia"),
        pytest.param(lambda b: FakeAvia(b.address, state=2), True, id="sleeping Avia"),
        pytest.param(lambda b: FakeMid360(b.address), True, id="Mid-360"),
        pytest.param(lambda b: FakeHap(b.address), True, id="HAP"),
    ],
)
def test_a_livox_is_started_streamed_lost_and_found_again(bench, make, configured):
    bench.listen("livox", bench.address if configured else "")
    with make(bench) as livox:
        bench.until(lambda: bench.scans)
    np.testing.assert_allclose(bench.scans[0].points[:96], livox.points, atol=0.0006)
    assert "no packets" in bench.until(lambda: bench.sensor.problem)
    bench.scans.clear()
    with make(bench):
        bench.until(lambda: bench.scans)
        assert (bench.sensor.problem, bench.sensor.sender) == ("", bench.address)


@pytest.mark.parametrize("model", [FakeMid360, FakeHap])
def test_a_livox_that_answers_only_broadcast_discovery_is_started(bench, model):
    bench.listen("livox", bench.address)
    with model(bench.address, discoverable=False) as livox:
        bench.until(lambda: bench.scans)
    assert livox.destination == (bench.host, 56301)


def test_heartbeats_keep_an_avia_until_we_leave_and_no_other_is_spoken_to(bench):
    bench.listen("livox", bench.address)
    with FakeAvia(bench.address, bench.host) as ours, FakeAvia(bench.stranger, bench.host) as other:
        bench.until(lambda: ours.commands.count((0, 3, b"")) > 5)
        assert ours.sampling
        bench.sensor.close()
        deadline = time.monotonic() + 60
        while (0, 6, b"") not in ours.commands and time.monotonic() < deadline:
            time.sleep(0.01)
    assert ours.commands[-2:] == [(0, 4, b"\0"), (0, 6, b"")]
    assert other.commands == []


def test_without_an_address_nothing_is_sent_and_the_silence_is_explained(bench):
    bench.listen("livox")
    with FakeMid360(bench.address) as livox:
        problem = bench.until(lambda: bench.sensor.problem)
    assert "no packets on UDP port 56301" in problem
    assert "set `address`" in problem
    assert livox.commands == []


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda address: FakeMid360(address, refuses=0x001A), "refused key 0x001a with code 0x20"),
        (lambda address: FakeAvia(address, state=4), "reports an error"),
    ],
)
def test_a_sensors_complaint_is_passed_on(bench, make, words):
    bench.listen("livox", bench.address)
    with make(bench.address):
        bench.until(lambda: words in bench.sensor.problem)
    assert bench.scans == []


@pytest.mark.parametrize(
    ("cut", "reason"), [(0, "from another sender"), (9, "of the wrong length")]
)
def test_packets_that_are_ignored_are_named_as_the_cause_of_silence(bench, cut, reason):
    bench.listen("livox", "" if cut else bench.address)
    with loopback_socket(bench.stranger) as udp:
        udp.sendto(sdk2_packet(livox_points(96)[0], 1, 0)[cut:], (bench.host, 56301))
    assert f"{bench.stranger} sent some, which were skipped as {reason}" in bench.until(
        lambda: bench.sensor.problem
    )
    assert (bench.scans, bench.faults.skipped) == ([], {reason: 1})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts them")
def test_packets_that_overflow_the_buffer_are_counted(bench):
    bench.listen("livox")
    with loopback_socket(bench.address) as udp:
        for _ in range(400):
            udp.sendto(bytes(60_000), (bench.host, 56301))
    bench.until(lambda: bench.faults.skipped.total() == 400)
    assert any("rmem_max" in reason for reason in bench.faults.skipped)


def test_a_port_in_use_is_named(bench):
    with loopback_socket(bench.host, 56301), pytest.raises(LidartagError, match="56301 is in use"):
        bench.listen("livox")


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        ({"host_address": "192.0.2.77"}, "does not have the address 192.0.2.77"),
        ({"address": "127.0.0"}, "address must be like 192.168.1.201"),
        ({"host_address": "255.255.255.255"}, "the address of one host"),
    ],
)
def test_a_bad_address_is_named_before_anything_is_sent(network, cause):
    with pytest.raises(LidartagError, match=cause):
        LiveSensor("livox", NetworkSettings(**network), SensorSettings(), Faults())
