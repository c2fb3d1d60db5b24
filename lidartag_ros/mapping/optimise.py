"""Loop closure: the one map that best explains every corner, pose and turn of the wheels."""

from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.mapping.factors import all_factors
from lidartag_ros.mapping.faults import WRONG_SIZE, Suspect, is_a_move, miscalibrated, suspects
from lidartag_ros.mapping.flips import try_flips
from lidartag_ros.mapping.initial import initial_state
from lidartag_ros.mapping.problem import ODOMETRY_GROUPS, Problem, State
from lidartag_ros.mapping.solver import Linearised, measured_noise, minimise, total_cost

_MOST_FAULTS = 12
_TRIALS = 3
_SIGNIFICANT = 40.0  # The fall in cost that proves a fault.


@dataclass(frozen=True, eq=False)
class Solution:
    """In `problem`, a tag that was moved has a node for each of its places."""

    problem: Problem
    state: State
    linear: Linearised

    @property
    def cost(self) -> float:
        return total_cost(all_factors(self.problem, self.state))

    @property
    def size_factors(self) -> Array:
        return self.state.scalars[self.problem.first_size :]


def optimise(problem: Problem) -> Solution:
    solution = _descend(problem, initial_state(problem))
    # Odometry drifts in ways that its short steps do not show. Until the faults are found it is
    # trusted no more than is usual, or a loop's closing would pass for a marker that was moved.
    solution = _reweigh(solution, least_odometry_noise=1.0)
    problem.recalibrated = miscalibrated(problem, solution.linear)
    if problem.recalibrated.any():
        solution = _reweigh(_descend(problem, solution.state), least_odometry_noise=1.0)
    for _ in range(_MOST_FAULTS):
        mended = _mend_a_fault(solution)
        if mended is None:
            break
        solution = _reweigh(mended, least_odometry_noise=1.0)
    return _reweigh(solution, least_odometry_noise=0.0)


def _descend(problem: Problem, state: State) -> Solution:
    state, linear = minimise(problem, state)
    for _ in range(3):
        flipped = try_flips(problem, state)
        if flipped is None:
            break
        state, linear = minimise(problem, flipped, linear)
    return Solution(problem, state, linear)


def _reweigh(solution: Solution, least_odometry_noise: float) -> Solution:
    """Weigh each sensor, and each axis of odometry, by the noise that it really has."""
    problem, state, linear = solution.problem, solution.state, solution.linear
    for _ in range(4):
        noise = measured_noise(problem, linear)
        noise[:ODOMETRY_GROUPS] = np.maximum(noise[:ODOMETRY_GROUPS], least_odometry_noise)
        noise[ODOMETRY_GROUPS + problem.sensor[problem.stored]] = 1.0
        if np.abs(np.log(noise / problem.noise)).max() < 0.25:
            break
        problem.noise = noise
        state, linear = minimise(problem, state, linear, limit=1)
    if state is solution.state:
        return solution
    return Solution(problem, *minimise(problem, state, linear))


def _mend_a_fault(solution: Solution) -> Solution | None:
    """One fault strains its neighbours too, so try the chief suspects and keep the best."""
    trials = [
        _try(solution, each) for each in suspects(solution.problem, solution.linear)[:_TRIALS]
    ]
    best = min(filter(None, trials), key=lambda trial: trial.cost, default=None)
    return best if best and best.cost < solution.cost - _SIGNIFICANT else None


def _try(solution: Solution, suspect: Suspect) -> Solution | None:
    """Start afresh, since the fault may have bent the graph too far for descent to mend."""
    sizes = solution.size_factors.copy()
    if suspect.later is None:
        problem = solution.problem.with_unknown_size(suspect.tag)
        sizes[suspect.tag] = suspect.size_factor
        trial = _descend(problem, initial_state(problem, sizes))
        return trial if abs(trial.size_factors[suspect.tag]) > WRONG_SIZE else None
    problem = solution.problem.with_split(suspect.later)
    trial = _descend(problem, initial_state(problem, np.append(sizes, 0.0)))
    step = trial.state.poses.one(len(sizes)).minus(trial.state.poses.one(suspect.tag))
    seen = np.flatnonzero(solution.problem.tag == suspect.tag)
    return trial if is_a_move(problem, seen, step) else None
