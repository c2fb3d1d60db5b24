"""A growing map's markers, edges and trails for RViz."""

import itertools

import numpy as np

from lidartag_ros.io import msgs
from lidartag_ros.mapping import MapResult
from lidartag_ros.mapping.stored import single_tags, stored_links

_MOST_PATTERNS = 60  # More would hold up the camera's frames while the message is built.
_MOST_STEPS = 1000


def map_markers(stamp: float, result: MapResult) -> msgs.Message:
    tag_map, tags = result.tag_map, single_tags(result.tag_map)
    stride = 1 + sum(map(len, result.trails)) // _MOST_STEPS
    trails = (np.vstack([trail[::stride], trail[-1]]).tolist() for trail in result.trails)
    few = len(tag_map.tags) <= _MOST_PATTERNS
    lines = {
        "edges": [tags[key].pose.position for to in stored_links(tag_map) for key in (to.a, to.b)],
        "driven": [
            (*at, 0) for trail in trails for step in itertools.pairwise(trail) for at in step
        ],
        "outlines": [] if few else [at for tag in tag_map.tags for at in tag.corners[:2]],
    }
    extra = [
        msgs.line_marker(stamp, tag_map.frame, name, np.array(ends))
        for name, ends in lines.items()
        if ends
    ]
    return msgs.tag_markers(stamp, tag_map.frame, tag_map.tags if few else (), extra=extra)
