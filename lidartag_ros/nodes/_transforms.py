"""/tf and /tf_static, read into our own tree."""

from functools import partial

from lidartag_ros.core.transforms import TransformTree
from lidartag_ros.io import msgs
from lidartag_ros.io.messages import add_transforms
from lidartag_ros.nodes._node import Node


class Transforms:
    """With `moving=False` only /tf_static is read, as a busy /tf costs a node much of its time."""

    def __init__(self, node: Node, *, moving: bool = True) -> None:
        self.tree = TransformTree()
        self._node, self._topics = node, set[str]()
        self._listen("/tf_static")
        if moving:
            self.follow()

    def follow(self) -> None:
        """Read /tf too, from now on."""
        self._listen("/tf")

    def _listen(self, topic: str) -> None:
        if topic not in self._topics:
            self._topics.add(topic)
            add = partial(add_transforms, self.tree, static=topic == "/tf_static")
            self._node.subscribe(topic, {msgs.TF: add}, stream=False, repeatable=True)
