import numpy as np
import pytest

from lidartag_ros.core.scan import Scan
from lidartag_ros.drivers.playback import paced


def play(stamps, rate=1.0, work=0.0):
    """When each scan comes out, if handling one takes `work` seconds."""
    spent, times = [], []
    scans = [Scan(np.zeros((0, 3)), stamp=stamp) for stamp in stamps]
    for _ in paced(scans, rate, spent.append, lambda: sum(spent)):
        times.append(sum(spent))
        spent.append(work)
    return times


def test_scans_keep_their_pace_whatever_handling_them_takes():
    assert play([50, 50.2, 50.6], rate=2, work=0.03) == pytest.approx([0, 0.1, 0.3])


def test_stamps_that_stand_still_or_jump_come_at_10_hz():
    assert play([9, 9, 2, 9000]) == pytest.approx([0, 0.1, 0.2, 0.3])


def test_it_can_be_stopped():
    assert list(paced([Scan(np.zeros((0, 3)))], 1.0, lambda _: True)) == []
