"""The containers that bags come in.

They are walked here because rosbags reads only whole, indexed files: a recording that a power
loss cut off has no index, and its messages are worth as much as any.
"""
