"""`~/status`: what a driving node is doing, in words."""

from lidartag_ros.io import msgs
from lidartag_ros.nodes._node import Node

_STRING = "std_msgs/msg/String"


class State:
    """Publishes and logs each change."""

    def __init__(self, node: Node) -> None:
        self._output, self._log = node.output("~/status", _STRING, latched=True), node.log
        self._state = ""

    def say(self, state: str) -> None:
        if state != self._state:
            self.say_instead(state, state)

    def say_instead(self, state: str, words: str) -> None:
        """The words stand until the state changes."""
        self._state = state
        self._output.publish(msgs.Message(_STRING, {"data": words}))
        self._log.info(words)
