"""The base of every node, and the loop that runs one."""

import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.memory import keep_freed_memory
from lidartag_ros.core.settings import Settings
from lidartag_ros.io.msgs import Message
from lidartag_ros.nodes._convert import message_class, to_rclpy
from lidartag_ros.nodes._dds import use_large_message_profile
from lidartag_ros.nodes._input import Callbacks, Input
from lidartag_ros.nodes._log import Log, explain
from lidartag_ros.nodes._parameters import Parameters
from lidartag_ros.nodes._start import STOP_SIGNALS
from lidartag_ros.nodes._status import DIAGNOSTICS, Status, diagnostics

T = TypeVar("T")
S = TypeVar("S", bound=Settings)


class Output:
    """A reliable publisher of `io.msgs` messages."""

    def __init__(self, publisher: Any) -> None:
        self.publisher = publisher

    @property
    def wanted(self) -> bool:
        """Whether anybody listens."""
        return bool(self.publisher.get_subscription_count())

    def publish(self, message: Message) -> None:
        self.publisher.publish(to_rclpy(message))


class Node:
    """Parameters, topics, timers and diagnostics. `ros` is rclpy's node, for anything else.

    Every callback runs on one thread. If it raises, that is logged and the node goes on.
    """

    def __init__(self, name: str) -> None:
        self.ros = rclpy.create_node(name)
        self.log = Log(self.ros.get_logger())
        self.at_exit = ExitStack()
        """Clean-up that runs before `close`, while publishing still works."""
        self.__parameters = Parameters(self.ros)
        self.__inputs: list[Input] = []
        self.__statuses: dict[str, Callable[[], Status]] = {}
        self.diagnostics = self.output("/diagnostics", DIAGNOSTICS)
        self.every(0.1, self.__match)
        self.every(1.0, self.__report)

    def parameter(
        self,
        name: str,
        default: T,
        description: str,
        on_change: Callable[[T], object] | None = None,
    ) -> T:
        """A bool, number, string or list of strings. `on_change` may refuse a value by raising;
        without it the parameter is read-only."""
        return self.__parameters.declare(name, default, description, on_change)

    def settings(
        self, kind: type[S], on_change: Callable[[S], object] | None = None, prefix: str = ""
    ) -> S:
        """A parameter for each field, named `prefix.field`."""
        return self.__parameters.declare_settings(kind, on_change, prefix)

    def subscribe(
        self,
        topic: str,
        callbacks: Callbacks,
        *,
        newest: bool = False,
        raw: bool = False,
        stream: bool = True,
        optional: bool = False,
        ordered: bool = True,
        repeatable: bool = False,
    ) -> Input:
        """Listen to a topic, with a callback for each type that its publisher may have.

        `newest` drops all but the newest waiting frame, and first handles every other input.
        `raw` gives the CDR bytes. Silence is a fault on a `stream`; on an `optional` one, only
        once it has been heard. On an `ordered` stream a message whose stamp goes back is skipped,
        until time has clearly started again. A `repeatable` topic may be given a latched message
        twice, so that it misses none.
        """
        source = Input(
            self.ros,
            self.log,
            topic,
            callbacks,
            before_frame=self.__catch_up if newest else None,
            raw=raw,
            stream=stream,
            optional=optional,
            ordered=ordered,
            repeatable=repeatable,
        )
        self.__inputs.append(source)
        self.add_status(source.topic, source.status)
        return source

    def output(self, topic: str, kind: str, *, latched: bool = False) -> Output:
        qos = QoSProfile(depth=1 if latched else 10)
        if latched:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        return Output(self.ros.create_publisher(message_class(kind), topic, qos))

    def service(self, name: str, callback: Callable[[], str]) -> None:
        """A `std_srvs/Trigger` that answers with the callback's words, or with its error."""

        def answer(_: Any, response: Any) -> Any:
            try:
                response.message, response.success = callback(), True
            except Exception as error:
                response.message = explain(error)
            return response

        self.ros.create_service(Trigger, name, answer)

    def every(self, seconds: float, callback: Callable[[], object]) -> Any:
        """A timer that goes on when simulated time stops."""

        def guarded() -> None:
            try:
                callback()
            except Exception as error:
                self.log.warn(explain(error))

        return self.ros.create_timer(
            seconds, guarded, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def add_status(self, name: str, status: Callable[[], Status]) -> None:
        self.__statuses[name] = status

    def now(self) -> float:
        """For commands. Results carry their input's stamp."""
        return float(1e-9 * self.ros.get_clock().now().nanoseconds)

    def close(self) -> None:
        """Override to act on shutdown."""

    def spin(self) -> None:
        for warning in self.__parameters.unknown():
            self.log.warn(warning, key=warning)
        executor = SingleThreadedExecutor()
        executor.add_node(self.ros)
        try:
            with self.at_exit:
                while not signal.sigpending() & STOP_SIGNALS:
                    executor.spin_once()  # The timers wake it.
        finally:
            executor.shutdown()  # Left to the garbage collector, it can end with a traceback.
            self.close()

    def __match(self) -> None:
        for source in self.__inputs:
            source.match()

    def __catch_up(self) -> None:
        for source in self.__inputs:
            if not source.newest:
                source.drain()

    def __report(self) -> None:
        statuses = {name: status() for name, status in self.__statuses.items()}
        if self.diagnostics.wanted:
            name = self.ros.get_fully_qualified_name().lstrip("/")
            self.diagnostics.publish(diagnostics(self.now(), name, statuses))


def run(make_node: Callable[[], Node]) -> int:
    """Run a node until a signal ends it. A bad configuration gets one line and exit 2."""
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    keep_freed_memory()
    use_large_message_profile()
    try:
        # rclpy's own handlers would end DDS before a last command could go out.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # A malformed argument or parameter file.
        return _refuse(str(error))
    try:
        node = make_node()
        node.spin()
        node.ros.destroy_node()
    except (LidartagError, OSError, rclpy.exceptions.NameValidationException) as error:
        return _refuse(explain(error) if isinstance(error, OSError) else str(error))
    finally:
        rclpy.shutdown()
    return 0


def _refuse(cause: str) -> int:
    print("lidartag:", *cause.split(), file=sys.stderr)
    return 2
