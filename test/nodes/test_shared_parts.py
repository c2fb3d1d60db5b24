import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.io import msgs
from lidartag_ros.nodes._order import Flow, StampOrder

STRING, TWIST = "std_msgs/msg/String", "geometry_msgs/msg/Twist"
CORNERS = "apriltag_msgs/msg/AprilTagDetectionArray"


def probe(ros, **parameters):
    return ros.start("probe", module="probe_node", **parameters)


def cloud(stamp, points=10):
    return msgs.point_cloud(Scan(np.ones((points, 3), np.float32), stamp=stamp))


def odometry(stamp):
    return msgs.odometry(stamp, "odom", "base_link", Pose())


def numbers(status):
    return {pair.key: float(pair.value) for pair in status.values}


@pytest.mark.parametrize(
    ("stamps", "accepted"),
    [
        pytest.param([1, 1, 2], [1, 1, 2], id="repeated"),
        pytest.param([1.0, 1.3, 1.1, 1.2, 1.4], [1.0, 1.3, 1.4], id="reordered"),
        pytest.param([8, 9, 1, 10], [8, 9, 10], id="one stray"),
        pytest.param([8, 9, 1, 2, 3], [8, 9, 2, 3], id="a looped bag"),
        pytest.param([1, 2e9, 2, 3, 4], [1, 2e9, 3, 4], id="a corrupt stamp"),
    ],
)
def test_stamps_that_go_back_are_skipped_until_time_has_restarted(stamps, accepted):
    assert list(filter(StampOrder().accepts, stamps)) == accepted


@pytest.mark.parametrize(
    ("stamps", "fresh"),
    [
        pytest.param([8, 9, 1, 1, 1, 1], [8, 9], id="an old one again and again"),
        pytest.param([8, 9, 7, 6, 5, 4, 9], [8, 9], id="a backlog, newest first"),
        pytest.param([8, 9, 1, 1, 2, 2], [8, 9, 2], id="a looped bag of pairs"),
    ],
)
def test_only_a_running_clock_makes_a_message_fresh(stamps, fresh):
    order = StampOrder()
    assert [stamp for stamp in stamps if order.accepts(stamp) and order.has_advanced] == fresh


@pytest.mark.parametrize(
    ("arrivals", "live"),
    [
        pytest.param([1.0, 1.1, 1.2, 1.39], [1.1, 1.2, 1.39], id="one lost"),
        pytest.param([1.0, 1.1, 4, 4.001, 4.02, 7], [1.1], id="a backlog, then one alone"),
        pytest.param([1.0, 1.1, 4, 4.05, 4.1], [1.1, 4.1], id="back after a silence"),
        pytest.param([1, 2, 3, 4, 5], [3, 4, 5], id="a slow camera"),
    ],
)
def test_what_ends_a_silence_is_not_yet_a_live_stream(arrivals, live):
    assert list(filter(Flow().is_live, arrivals)) == live


@pytest.mark.parametrize("period", [0.3, 1.0])
def test_a_stream_that_comes_in_bursts_is_live(period):
    arrivals = [period * burst + 0.001 * count for burst in range(10) for count in range(15)]
    assert list(filter(Flow().is_live, arrivals))[-100:] == arrivals[-100:]


def test_parameters_describe_themselves_and_refuse_with_the_reason(ros):
    node = probe(ros, **{"motion.work": 0, "motion.sped": 1.0})
    described = ros.parameters(node)
    assert described["motion.speed"].description == "How fast to drive."
    assert described["motion.speed"].floating_point_range[0].to_value == 2
    assert "walk, run" in described["motion.gait"].additional_constraints
    assert "no parameter motion.sped; did you mean motion.speed?" in node.log

    for name, value, reason in [
        ("motion.speed", 3, "between 0 and 2"),
        ("motion.speed", 3.0, "range"),
        ("motion.speed", "fast", "must be of type float"),
        ("motion.speed", float("nan"), "range"),
        ("motion.gait", "hop", "one of walk, run"),
        ("motion.gait", "run", "too slow to run"),
        ("stamped_cmd_vel", True, "read-only"),
    ]:
        result = ros.set_parameter(node, name, value)
        assert not result.successful and reason in result.reason
    assert ros.set_parameter(node, "motion.speed", 2).successful
    assert ros.set_parameter(node, "motion.gait", "run").successful

    assert "no transform links" in ros.call("/probe/where").message
    links = [("base_link", "laser", Pose.from_planar(1, 0, 0))]
    ros.publish("/tf_static", msgs.transforms(0, links), latched=True)
    ros.publish("/tf", msgs.transforms(5, [("map", "base_link", Pose.from_planar(0, 2, 0))]))
    ros.until(lambda: ros.call("/probe/where").message == "[1.0, 2.0, 0.0]")


def test_a_bad_setting_at_the_start_is_one_line_and_exit_2(ros):
    node = probe(ros, **{"motion.speed": 9})
    assert node.wait() == 2
    assert node.log == "lidartag: speed must be between 0 and 2, not 9\n"


def test_a_slow_node_takes_the_newest_cloud_and_accounts_for_the_rest(ros):
    node = probe(ros, **{"motion.work": 0.5})
    seen = ros.listen("/seen", STRING)
    ros.node.create_publisher(ros.message_class(cloud(0).type), "/lidar/points", 1)
    ros.until_status("/points", "no data on /points: nobody publishes it; there is /lidar/points")

    ros.publish("/odom", odometry(1))
    ros.until(lambda: seen, each=lambda: ros.publish("/points", cloud(1)), period=1)
    for stamp in range(2, 22):  # 3 MB each.
        ros.publish("/odom", odometry(stamp))
        ros.publish("/points", cloud(stamp, 140_000))
    ros.until(lambda: seen[-1].data == "cloud 21 odometry 21.0")
    answered = sum(not text.data.startswith("cloud 1 ") for text in seen)
    assert answered < 20
    ros.until(lambda: numbers(ros.status("/points"))["dropped"] >= 20 - answered)

    assert ros.set_parameter(node, "motion.work", 0.0).successful
    ros.publish("/points", cloud(3))
    ros.until_status("/points", "time jumped back by 18.000 s")
    ros.publish("/points", cloud(4))
    ros.until(lambda: seen[-1].data.startswith("cloud 4 "))
    assert not any(text.data.startswith("cloud 3 ") for text in seen[-2:])

    whole = msgs.serialize(cloud(25))
    for damaged in whole[:40], whole[:12] + b"\xff" * 60:
        ros.publisher("/points", cloud(0).type).publish(damaged)
        ros.until_status("/points", "its bytes are no PointCloud2")
    ros.publish("/points", cloud(26))
    ros.until(lambda: seen[-1].data.startswith("cloud 26 "))

    for stamp in range(30, 80):
        ros.publish("/odom", msgs.odometry(stamp, "", "", Pose(position=np.full(3, np.nan))))
    ros.until(lambda: numbers(ros.status("/odom"))["skipped"] == 50)
    assert 1 <= node.log.count("is not finite") <= 3


def test_large_best_effort_clouds_arrive(ros):
    probe(ros)
    seen, stamps = ros.listen("/seen", STRING), itertools.count(1)

    def send():
        ros.publish("/points", cloud(next(stamps), 60_000), reliable=False)

    ros.until(lambda: seen, each=send, period=0.2)
    for _ in range(10):
        send()
        last = f"cloud {next(stamps) - 1} "
        ros.until(lambda last=last: seen[-1].data.startswith(last), timeout=20)


def test_a_latched_goal_is_heard_once_however_publishers_come_and_go(ros):
    seen = ros.listen("/seen", STRING)
    probe(ros)
    ros.until(lambda: ros.status("/goal"))
    ros.publish("/goal", msgs.Message(STRING, {"data": "old"}), latched=True)
    ros.until(lambda: seen)
    visitor = ros.node.create_publisher(ros.message_class(STRING), "/goal", 1)
    ros.until(visitor.get_subscription_count)
    ros.node.destroy_publisher(visitor)
    reports = ros.listen("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
    ros.until(lambda: len(reports) > 1)
    assert [text.data for text in seen] == ["old"]


class Robot:
    """Feeds a probe with odometry, and hears its commands."""

    def __init__(self, ros, **parameters):
        self.ros, self.node, self.fed = ros, probe(ros, **parameters), 0.0
        self.commands = ros.listen("/cmd_vel", TWIST)

    def feed(self):
        self.ros.publish("/odom", odometry(time.time()))
        self.fed = time.time()

    def go(self):
        self.ros.call("/probe/go")
        self.commands.clear()
        self.ros.until(lambda: any(c.linear.x for c in self.commands), each=self.feed, period=0.02)

    def stop_time(self, **options):
        """When the three zeros that end the commands began."""
        speeds = lambda: [command.linear.x for command in self.commands[-3:]]  # noqa: E731
        self.ros.until(lambda: speeds() == [0, 0, 0], "a stop", **options)
        return self.commands.times[-3]


def best_of_five(delay):
    """A loaded machine can hold any process up; a slow watchdog is late every time."""
    return any(delay() < 0.3 for _ in range(5))


def test_the_watchdog_stops_the_robot_within_300_ms(ros):
    robot = Robot(ros, **{"motion.work": 1.0})
    steering = ros.listen("/drive", "ackermann_msgs/msg/AckermannDriveStamped")
    ros.until_status("drive", "standing", each=robot.feed)
    assert not robot.commands and not steering

    def odometry_ends():
        robot.go()
        return robot.stop_time() - robot.fed

    def odometry_repeats():
        robot.go()
        stale = odometry(robot.fed)
        return robot.stop_time(each=lambda: ros.publish("/odom", stale)) - robot.fed

    def the_node_hangs():
        robot.go()
        ros.publish("/points", cloud(time.time()))
        start = time.time()
        return robot.stop_time(each=robot.feed) - start

    def cancel():
        robot.go()
        ros.call("/probe/cancel")
        start = time.time()
        return robot.stop_time(each=robot.feed) - start

    for delay in odometry_ends, odometry_repeats, the_node_hangs, cancel:
        assert best_of_five(delay), delay.__name__
    assert "stopping: no fresh odometry" in robot.node.log
    assert {(m.drive.speed, m.drive.steering_angle) for m in steering} == {(0.5, 0.125), (0, 0)}


def test_a_sender_that_comes_back_stuck_on_an_old_message_does_not_move_the_robot(ros):
    robot = Robot(ros)
    robot.go()
    robot.stop_time()
    ros.until(lambda: ros.status("/odom") and time.time() > robot.fed + 2)
    robot.commands.clear()
    before, old = numbers(ros.status("/odom"))["received"], odometry(time.time() - 0.4)
    ros.until(
        lambda: numbers(ros.status("/odom"))["received"] > before + 5,
        each=lambda: ros.publish("/odom", old),
    )
    assert not robot.commands
    robot.go()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_shutdown_commands_zero_even_in_the_middle_of_a_frame(ros, how):
    node = probe(ros, stamped_cmd_vel=True, input_timeout=5, **{"motion.work": 1.5})
    seen = ros.listen("/seen", STRING)
    commands = ros.listen("/cmd_vel", "geometry_msgs/msg/TwistStamped")
    ros.call("/probe/go")
    ros.until(lambda: commands, each=lambda: ros.publish("/odom", odometry(time.time())))
    assert (commands[0].twist.linear.x, commands[0].twist.angular.z) == (0.5, 0.25)
    ros.until(lambda: seen, each=lambda: ros.publish("/points", cloud(1)), period=3)
    assert node.stop(how) == 0
    ros.until(lambda: commands[-1].twist.linear.x == 0, timeout=10)


def test_a_node_under_nohup_outlives_its_terminal(ros):
    node = probe(ros, prefix=["nohup"])
    ros.parameters(node)
    node.process.send_signal(signal.SIGHUP)
    assert ros.call("/probe/cancel").success and ros.call("/probe/cancel").success
    assert node.process.poll() is None


def test_cameras_of_every_kind_are_paired_with_their_calibration(ros):
    topics = ["front/image_raw", "/rear/image_raw/compressed", "left/detections", "dead/image"]
    probe(ros, with_cameras=True, cameras=topics)
    seen, picture = ros.listen("/seen", STRING), np.full((48, 64), 7, np.uint8)
    corners = [{"x": x, "y": y} for x, y in [(10, 30), (30, 30), (30, 10), (10, 10)]]
    tags = [{"family": "tag36h11", "id": 5, "corners": corners}]

    def send():
        stamp = time.time()
        ros.publish("/front/image_raw", msgs.image(stamp, "front", picture), reliable=False)
        ros.publish(topics[1], msgs.compressed_image(stamp, "rear", picture + 1))
        fields = {"header": msgs.header(stamp, "left"), "detections": tags}
        ros.publish("/left/detections", msgs.Message(CORNERS, fields))

    def calibrate(name, focal):
        matrix = np.array([[focal, 0, 32], [0, focal, 24], [0, 0, 1]])
        info = msgs.camera_info(0.001, name, 64, 48, matrix)
        ros.publish(f"/{name}/camera_info", info, latched=True)

    ros.until_status("/front/image_raw", "no CameraInfo has come on /front/camera_info", each=send)
    calibrate("front", 0)
    ros.until_status("/front/image_raw", "no focal length", each=send)
    assert not seen
    for name, focal in ("front", 50), ("rear", 60), ("left", 70):
        calibrate(name, focal)
    expected = {"front 50 7", "rear 60 8", "left 70 tag36h11:5"}
    ros.until(lambda: {text.data for text in seen} == expected, each=send)
    ros.until_status("/dead/image", "no data on /dead/image")


def test_signals_are_blocked_before_numpy_can_start_a_thread():
    code = "import sys, lidartag_ros.nodes._start; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
