from lidartag_ros.core.arrays import Array

def closest(signs: Array, means: Array, weights: Array) -> int: ...

class Votes:
    best: int
    rival: int
    readable: int
    wrong: float
    lead: float
    apart: float
    border_seen: float
    border_white: float
    margin_seen: float
    margin_black: float
    def __init__(self, signs: Array, whiteness: Array, seen: Array, noise: float) -> None: ...
