"""`/clock`, for the nodes that make the time which the others follow."""

from lidartag_ros.io import msgs
from lidartag_ros.nodes._node import Node

_CLOCK = "rosgraph_msgs/msg/Clock"


class SimulatedClock:
    """Silent without `use_sim_time`."""

    def __init__(self, node: Node) -> None:
        is_used = node.ros.get_parameter("use_sim_time").value
        self._output = node.output("/clock", _CLOCK) if is_used else None

    def set(self, seconds: float) -> None:
        if self._output:
            self._output.publish(msgs.Message(_CLOCK, {"clock": msgs.header(seconds, "")["stamp"]}))
