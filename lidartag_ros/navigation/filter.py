"""The pose of a vehicle from views of mapped tags and odometry, without flips."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lidartag_ros.camera.frames import View
from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.core.timeline import RESTART
from lidartag_ros.navigation.estimate import PLANAR, Estimate
from lidartag_ros.navigation.hypotheses import RULED_OUT, Hypotheses
from lidartag_ros.navigation.hypothesis import Step
from lidartag_ros.navigation.sighting import SLACK, CornerNoise, Sighting
from lidartag_ros.navigation.still import Stillness
from lidartag_ros.navigation.suspects import Suspects

DOUBT_SECONDS, TAKEOVER_SECONDS = 0.25, 0.8
"""For how long the tags must put the robot elsewhere before we doubt, and before we believe."""
BLIND_SECONDS = 2.0
"""For how long to coast with neither a tag nor odometry."""
_LEANING_SECONDS = 0.4
_LONGEST_STEP = 0.25
_PLANAR_BLOCK = np.ix_(PLANAR, PLANAR)


class KalmanFilter:
    """A `PoseFilter`. With `on_floor=False` it follows all six axes, as of a camera in the hand."""

    def __init__(
        self,
        tag_map: TagMap,
        *,
        on_floor: bool = True,
        warn: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._map, self._on_floor, self._warn = tag_map, on_floor, warn
        self.counts: Counter[str] = Counter()
        """How many frames were outliers or too late, and how often the pose was found anew."""
        self._noise: dict[str, CornerNoise] = defaultdict(CornerNoise)
        self.reset()

    def reset(self) -> None:
        self.problem = "no camera frame has come"
        self._held: Hypotheses | None = None
        self._challenger: Hypotheses | None = None
        """What the frames say that the held pose refuses."""
        self._disputed, self._disputed_at = 0.0, -math.inf
        self._settled, self._still = False, Stillness()
        self._stamp = self._confirmed_at = -math.inf
        self._odom_from_base: Pose | None = None
        self._leaning_since = math.inf
        self._newest: dict[str, float] = {}
        self.suspects = Suspects(self._map, self._warn)

    def update(self, views: Sequence[View], odometry: OdometryBuffer) -> None:
        if not views or not self._is_timely(views):
            return
        stamp = max(views[0].stamp, self._stamp)
        if not any(view.markers for view in views):
            self.problem = self.problem if self._held and not self._settled else "no tag is in view"
            # Predicting can wait, and a slower camera's frame may then still come in time.
            if not odometry or stamp - self._stamp < _LONGEST_STEP:
                return
        if views[0].stamp < stamp and not (views := self._brought_forward(views, odometry)):
            self.counts["too late"] += 1
            return
        odom_from_base = odometry.pose_at(stamp)
        step = self._step_to(stamp, odom_from_base)
        self._stamp, self._odom_from_base = stamp, odom_from_base
        if step.motion is None and stamp - self._confirmed_at > BLIND_SECONDS:
            self._held = None

        whole, views = views, self.suspects.left_out_of(views)
        rig = rig_pose(views, self._map)
        for rejection in rig.rejections:
            if rig.hypotheses:
                self.suspects.accuse(rejection.reason.partition(" ")[0])
            self.problem = rejection.reason
        sighting = self._noise[views[0].frame_id].weigh(rig)
        if odom_from_base is None and sighting and self._average(step, views, sighting):
            self._confirmed_at = stamp
        elif not self._follow(step, sighting, views):
            self._held = self._held and self._held.unseen(step)
            self._challenge(step, sighting, has_odometry=odom_from_base is not None)
        if views is not whole:
            self._retry_suspects(whole)
        if self._held and not self._settled:
            self._settled = _has_settled(self._held)
            self.problem = "the first frames were being compared"

    def estimate(self, stamp: float, odometry: OdometryBuffer) -> Estimate | None:
        if not self._held or not self._settled or stamp < self._stamp - RESTART:
            return None
        held = self._held
        if stamp != self._stamp:
            step = self._step_to(stamp, odometry.pose_at(stamp))
            if step.motion is None and stamp - self._confirmed_at > BLIND_SECONDS:
                return None
            held = held.unseen(step)
        summary = held.summary()
        pose, covariance = summary.pose, summary.covariance
        ambiguous = summary.flip_chance > RULED_OUT
        if self._challenger and self._disputed >= DOUBT_SECONDS:
            apart = self._challenger.leader.pose.minus(self._held.leader.pose)
            covariance, ambiguous = covariance + np.outer(apart, apart), True
        if not held.leader.on_floor:
            return Estimate(stamp, pose, covariance, ambiguous)
        # The filter averages the cameras' slack away, but a mount's error stays.
        planar_covariance = (covariance + SLACK)[_PLANAR_BLOCK]
        return Estimate.on_floor(stamp, pose.planar, planar_covariance, ambiguous)

    def _is_timely(self, views: Sequence[View]) -> bool:
        """Only a camera's own clock shows a restart: it may always lag behind another's."""
        stamp, name = views[0].stamp, views[0].frame_id
        if any(stamp < self._newest.get(view.frame_id, stamp) - RESTART for view in views):
            self.reset()
        self._newest.update((view.frame_id, stamp) for view in views)
        if stamp >= self._stamp - RESTART:
            return True
        self.counts["too late"] += 1
        self._warn(f"frames of {name} are over {RESTART:g} s behind another camera's; left out")
        return False

    def _step_to(self, stamp: float, odom_from_base: Pose | None) -> Step:
        seconds = stamp - self._stamp if self._stamp > -math.inf else 0.0
        if self._odom_from_base is None or odom_from_base is None:
            return Step(seconds)
        return Step(seconds, self._odom_from_base.inverse() @ odom_from_base)

    def _brought_forward(self, views: Sequence[View], odometry: OdometryBuffer) -> list[View]:
        """A late frame is one from a camera that is mounted where the robot then was.

        Without odometry it is left out, since a newer frame with a tag has come.
        """
        now_from_then = odometry.motion(self._stamp, views[0].stamp)
        if now_from_then is None:
            return []
        return [replace(v, base_from_camera=now_from_then @ v.base_from_camera) for v in views]

    def _average(self, step: Step, views: Sequence[View], sighting: Sighting) -> bool:
        """While nothing moves, start over from the mean corners."""
        means = self._still.add(views, sighting.noise)
        if not (means and self._held):
            return False
        mean = self._noise[views[0].frame_id].weigh(rig_pose(means, self._map), learn=False)
        begun = mean and self._held.begin_again(step, mean)
        if begun:
            self._held, self._challenger = begun, None
        return bool(begun)

    def _follow(self, step: Step, sighting: Sighting | None, views: Sequence[View]) -> bool:
        """Correct the held pose by the whole frame, or else by those of its tags that fit."""
        if not self._held:
            return False
        followed = sighting and self._held.follow(step, sighting)
        if not followed:
            refused, expected = set(), self._held.unseen(step).leader
            # The best first, or a misplaced tag could drag the pose away from the sound ones.
            singles = sorted(self._each_tag(views), key=lambda one: one[1].correct(expected).misfit)
            for tag, single in singles:
                further = (followed or self._held).follow(Step(0.0) if followed else step, single)
                followed = further or followed
                if not further and len(self._map.find(tag.family, tag.id)) == 1:
                    refused.add(tag.name)
            for name in sorted(refused) if followed else ():
                self.suspects.accuse(name)
        if followed:
            self._held, self._challenger, self._confirmed_at = followed, None, self._stamp
            self._leaning_since = math.inf
        return bool(followed)

    def _retry_suspects(self, views: Sequence[View]) -> None:
        """A tag that was put back, or only half hidden for a moment, fits the pose again."""
        if not self._held:
            return
        fits: dict[str, bool] = defaultdict(bool)
        for tag, single in self._each_tag(views, only=self.suspects):
            fits[tag.name] |= single.correct(self._held.leader).accepted
        for name, has_fitted in fits.items():
            self.suspects.retry(name, fits=has_fitted)

    def _each_tag(
        self, views: Sequence[View], only: Suspects | None = None
    ) -> Iterator[tuple[MappedTag, Sighting]]:
        """Each marker alone, at each of its places, where that differs from the whole frame."""
        pairs = [
            (replace(view, markers=[marker]), tag)
            for view in views
            for marker in view.markers
            for tag in self._map.find(marker.family, marker.id)
        ]
        for view, tag in pairs if len(pairs) > 1 else ():
            if only is not None and tag.name not in only:
                continue
            if single := self._noise[view.frame_id].weigh(rig_pose([view], TagMap((tag,)))):
                yield tag, single

    def _challenge(self, step: Step, sighting: Sighting | None, *, has_odometry: bool) -> None:
        """Frames that we refuse are outliers, unless they go on agreeing among themselves."""
        if sighting is None:
            self._challenger = self._challenger and self._challenger.unseen(step)
            return
        followed = self._challenger and self._challenger.follow(step, sighting)
        self._challenger = followed or self._begin(sighting, has_odometry=has_odometry)
        # Only time with the tag in view counts: its last frame before a gap is often a bad one.
        seen = min(self._stamp - self._disputed_at, _LONGEST_STEP)
        self._disputed, self._disputed_at = self._disputed + seen if followed else 0.0, self._stamp
        if self._held:
            self.counts["outliers"] += 1
        if not self._challenger:
            return
        disputed = self._disputed if has_odometry else self._stamp - self._confirmed_at
        if not self._held or disputed >= TAKEOVER_SECONDS:
            if self._held:
                self.counts["recoveries"] += 1
                self._warn(
                    "the tags put the robot elsewhere; it was carried, or its wheels slipped"
                )
            self._settled = False
            self._held, self._challenger, self._confirmed_at = self._challenger, None, self._stamp

    def _begin(self, sighting: Sighting, *, has_odometry: bool) -> Hypotheses | None:
        if self._on_floor:
            if standing := Hypotheses.begin(sighting, on_floor=True):
                self._leaning_since = math.inf
                return standing
            self.problem = (
                "by the tags, the base does not stand upright at the map's z = 0; "
                "check the mounts, and that the map's z is up"
            )
            self._leaning_since = min(self._leaning_since, self._stamp)
            if has_odometry and self._stamp - self._leaning_since < _LEANING_SECONDS:
                return None
            self._warn(f"{self.problem}. Following all six axes instead")
        return Hypotheses.begin(sighting, on_floor=False)


def _has_settled(held: Hypotheses) -> bool:
    """The first pose waits until it is good to 25 mm, or for 0.6 s; a toss-up waits for 2 s."""
    summary = held.summary()
    if summary.flip_chance < RULED_OUT and np.trace(summary.covariance[:2, :2]) < 0.025**2:
        return True
    return held.age + 1e-6 >= (0.6 if summary.flip_chance < 0.25 else 2.0)
