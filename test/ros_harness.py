"""Runs nodes as real processes, and talks to them over DDS on loopback."""

import fcntl
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import rclpy
import yaml
from rcl_interfaces.srv import DescribeParameters, ListParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from lidartag_ros.nodes._convert import message_class, to_rclpy
from lidartag_ros.nodes._dds import use_large_message_profile

_OWN_GROUP = {"process_group": 0} if sys.version_info >= (3, 11) else {"start_new_session": True}
_ENTRY = "from lidartag_ros.nodes._start import main"
PATIENCE = float(os.environ.get("LIDARTAG_PATIENCE", 90))
"""Seconds to wait for anything; lower it while writing a test."""


@contextmanager
def own_domain():
    """A DDS domain that no other test run on this machine holds."""
    domains = list(range(30, 101))
    random.SystemRandom().shuffle(domains)
    for domain in domains:
        with open(
            Path(tempfile.gettempdir(), f"lidartag-{os.getuid()}-{domain}.lock"), "w"
        ) as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise RuntimeError("every DDS domain is taken")


class Process:
    """A child in its own process group, as a terminal would start it."""

    def __init__(self, name, command, environment, log_file):
        self.name, self.stopped, self._log_file = name, False, log_file
        with open(log_file, "w") as log:
            self.process = subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **_OWN_GROUP,
            )

    @property
    def log(self):
        return self._log_file.read_text(errors="replace")

    def wait(self):
        """The exit code of a process that should end by itself."""
        self.stopped = True
        try:
            return self.process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            return -signal.SIGKILL
        finally:
            with suppress(ProcessLookupError):  # A launch that fails leaves its nodes running.
                os.killpg(self.process.pid, signal.SIGKILL)

    def stop(self, how=signal.SIGINT):
        """The exit code after Ctrl-C."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, how)
        return self.wait()


class Heard(list):
    """Messages, with the `time.time()` at which each was sent (or, on Humble, taken)."""

    def __init__(self):
        super().__init__()
        self.times = []

    def add(self, message, info):
        self.times.append(1e-9 * info["source_timestamp"] if info else time.time())
        self.append(message)

    def clear(self):
        super().clear()
        self.times.clear()


class Ros:
    message_class = staticmethod(message_class)

    def __init__(self, domain, folder, discovery="LOCALHOST"):
        humble = os.environ.get("ROS_DISTRO") == "humble"
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = discovery
        os.environ["ROS_LOG_DIR"] = str(folder)
        if humble and discovery == "LOCALHOST":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        # Children get the environment without the profile, which they must find for themselves.
        self.environment = os.environ | {"ROS_DOMAIN_ID": str(domain), "OMP_NUM_THREADS": "1"}
        before = set(os.environ)
        use_large_message_profile()
        self._context = rclpy.Context()
        rclpy.init(
            args=[],
            context=self._context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node("test", context=self._context, start_parameter_services=False)
        for name in set(os.environ) - before:
            del os.environ[name]
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._folder, self._humble = folder, humble
        self._processes, self._publishers, self._diagnostics = [], {}, None

    def start(
        self,
        executable,
        *,
        remap=None,
        name=None,
        files=(),
        module=None,
        prefix=(),
        without=(),
        **parameters,
    ):
        """Start a node of ours, or the `main` of another module. Write `a.b` as `**{"a.b": 1}`.

        It cannot import the packages in `without`.
        """
        module = module or f"lidartag_ros.nodes.{executable}"
        paths = [str(Path(__file__).parent)]
        hide = f"sys.modules.update({dict.fromkeys(without)})"
        code = f"import sys; sys.path += {paths}; {hide}; {_ENTRY}; sys.exit(main({module!r}))"
        command = [*prefix, sys.executable, "-c", code, "--ros-args"]
        for file in files:
            command += ["--params-file", str(file)]
        for key, value in parameters.items():
            value = str(value) if isinstance(value, Path) else value
            text = yaml.safe_dump([value], default_flow_style=True, width=10**6).strip()[1:-1]
            command += ["-p", f"{key}:={text or repr('')}"]
        for old, new in ((remap or {}) | ({"__node": name} if name else {})).items():
            command += ["-r", f"{old}:={new}"]
        return self.run(name or executable, command)

    def run(self, name, command, **environment):
        log_file = self._folder / f"{len(self._processes)}-{name}.log"
        self._processes.append(Process(name, command, self.environment | environment, log_file))
        return self._processes[-1]

    def listen(self, topic, kind, *, latched=False, reliable=True):
        heard = Heard()
        callback = (lambda message: heard.add(message, None)) if self._humble else heard.add
        qos = _qos(reliable, latched)
        heard.subscription = self.node.create_subscription(
            message_class(kind), topic, callback, qos
        )
        return heard

    def publisher(self, topic, kind, *, latched=False, reliable=True):
        """rclpy's publisher, once somebody listens to it."""
        if topic not in self._publishers:
            qos = _qos(reliable, latched)
            self._publishers[topic] = self.node.create_publisher(message_class(kind), topic, qos)
            self.until(self._publishers[topic].get_subscription_count, f"a subscriber to {topic}")
        return self._publishers[topic]

    def publish(self, topic, message, **qos):
        self.publisher(topic, message.type, **qos).publish(to_rclpy(message))

    def until(self, condition, what="the condition", *, each=None, period=0.05, timeout=PATIENCE):
        """Spin until the condition gives something, which is returned; call `each` meanwhile."""
        deadline, due = time.monotonic() + timeout, 0.0
        while not (value := condition()):
            now = time.monotonic()
            ended = [p.name for p in self._processes if not p.stopped and p.process.poll()]
            assert not ended, f"{ended} ended while waiting for {what}\n{self.logs()}"
            assert now < deadline, f"waited {timeout:g} s for {what}\n{self.logs()}"
            if each and now >= due:
                due = now + period
                each()
            self._executor.spin_once(max(due - time.monotonic(), 0.001) if each else period)
        return value

    def call(self, name, kind=Trigger, **fields):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready, f"the service {name}")
        # Fast DDS drops an answer if the server has not yet discovered the client.
        calls = []
        self.until(
            lambda: any(call.done() for call in calls),
            f"an answer from {name}",
            each=lambda: calls.append(client.call_async(kind.Request(**fields))),
            period=10.0,
        )
        self.node.destroy_client(client)
        return next(call.result() for call in calls if call.done())

    def set_parameter(self, node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        answer = self.call(f"/{node.name}/set_parameters", SetParameters, parameters=parameters)
        return answer.results[0]

    def parameters(self, node):
        """Each parameter's descriptor, by name."""
        names = self.call(f"/{node.name}/list_parameters", ListParameters).result.names
        answer = self.call(f"/{node.name}/describe_parameters", DescribeParameters, names=names)
        return dict(zip(names, answer.descriptors, strict=True))

    def status(self, part):
        """The newest diagnostic whose name ends so; None before any."""
        if self._diagnostics is None:
            self._diagnostics = self.listen("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
        for array in reversed(self._diagnostics):
            for status in array.status:
                if status.name.endswith(part):
                    return status
        return None

    def until_status(self, part, words, **options):
        """The first diagnostic that says these words."""
        return self.until(
            lambda: (status := self.status(part)) and words in status.message and status,
            f"{words!r} in the status of {part}",
            **options,
        )

    def logs(self):
        return "\n".join(f"--- {process.name}\n{process.log}" for process in self._processes)

    def close(self):
        """Every process that still runs must end cleanly on Ctrl-C."""
        codes = [process.stop() for process in self._processes if not process.stopped]
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)
        assert not any(codes), f"exit codes {codes}\n{self.logs()}"
        assert "Traceback" not in self.logs(), self.logs()


def _qos(reliable, latched):
    qos = QoSProfile(depth=1000)
    if not reliable:
        qos.reliability = ReliabilityPolicy.BEST_EFFORT
    if latched:
        qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
    return qos
