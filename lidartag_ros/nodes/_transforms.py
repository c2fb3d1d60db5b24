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
        for topic in ["/tf_static", "/tf"] if moving else ["/tf_static"]:
            add = partial(add_transforms, self.tree, static=topic == "/tf_static")
            node.subscribe(topic, {msgs.TF: add}, stream=False)
