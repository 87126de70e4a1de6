"""Finds the contacts that must not be, with MuJoCo's collision checker."""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache

import mujoco
import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.workcell import Workcell

# What tracking error may take of the room around an obstacle.
OBSTACLE_MARGIN = 0.008
CLEARANCE = 0.012
"""How many metres a move through free space keeps from everything."""
# The tray is pressed against its stops on purpose, by a little less than this. An object is set
# down by where it was seen, which may be off by as much.
_TRAY_DEPTH, _OBJECT_DEPTH = 0.004, 0.007
_CLOSED, _RELAXED_BY, _LEAST_TILT = 0.005, 0.002, 0.005
# A link that rests within an obstacle's margin must gain this many metres for each radian it moves.
_FUNNEL, _FUNNEL_SLACK = 0.06, 0.0005
# A camera makes a pole thicker than it is. What seems deeper in the arm than this is no such error.
_DEEPEST_AT_REST = OBSTACLE_MARGIN + 0.014


def collisions_in(cell: Workcell, bodies: Bodies, margin: float = OBSTACLE_MARGIN) -> "Collisions":
    """For this cell and these objects, with obstacles grown by `margin`."""
    return _cached(cell.key, bodies.rounded(), margin, threading.get_ident())


@lru_cache(maxsize=8)
def _cached(cell: str, bodies: Bodies, margin: float, _thread: int) -> "Collisions":
    return Collisions(Workcell.model_validate_json(cell), bodies, margin)


class Collisions:
    """A model of the cell, and booleans for the kinds of its G geoms. One thread at a time."""

    def __init__(self, cell: Workcell, bodies: Bodies, margin: float) -> None:
        self.model = model = build_model(cell, bodies, self_collision=True, margin=margin)
        self.data, self.arm = mujoco.MjData(model), Arm.of(cell)
        self.names = [model.geom(i).name for i in range(model.ngeom)]
        self.bodies = np.array([model.body(body).name for body in model.geom_bodyid])
        self._solid = model.geom_contype > 0
        self.fingers, self.hand = self.named("leftfinger", "rightfinger"), self.named("hand")
        self.links, self.objects = self.named("link", "hand"), self.named("block")
        self.obstacles, self.base = self.named("obstacle"), self.named("link0")
        self.robot = self.fingers | self.links
        model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_MULTICCD
        model.geom_conaffinity[:] = self._solid
        self.data.qpos[self.arm.joints] = self.arm.chain.posture
        self.place()
        mujoco.mj_collision(model, self.data)
        pairs = self.data.contact.geom
        self._overlapping = pairs[self.links[pairs].all(axis=1)].T

    def named(self, *prefixes: str) -> Array:
        """(G,) booleans, true for the geoms whose names begin so."""
        return np.array([name.startswith(prefixes) for name in self.names])

    def arm_against(self, others: Array) -> Array:
        """(G, G) booleans: the links, against each other and against these (G,) `others`."""
        pairs = np.outer(self.links, others | self.links)
        # The base may stand on a table, and touches the link that turns on it.
        pairs[self.base] = False
        pairs[np.ix_(self.named("link1"), self.base)] = False
        # Hulls that overlap in the usual posture are fatter than their links.
        a, b = self._overlapping
        pairs[a, b] = pairs[b, a] = False
        return pairs

    def select(self, moving: Array, margin: float = 0.0) -> None:
        """Test only pairs with one of these (G,) geoms, and report them from `margin` apart."""
        model = self.model
        model.geom_contype[:] = self._solid & moving
        model.geom_margin[:] = margin * ~self.robot
        model.body_contype[:] = model.body_margin[:] = 0
        model.body_contype[model.geom_bodyid[model.geom_contype > 0]] = 1
        model.body_margin[model.geom_bodyid[model.geom_margin > 0]] = margin

    def place(self) -> None:
        """Put the geoms where the data's positions say."""
        mujoco.mj_kinematics(self.model, self.data)

    def too_near(self, least: Array) -> tuple[str, str] | None:
        """Two geoms that are nearer than (G, G) `least` allows, as the data places them."""
        mujoco.mj_collision(self.model, self.data)
        if self.data.ncon:
            contacts = self.data.contact
            pairs = contacts.geom
            for a, b in pairs[contacts.dist < least[pairs[:, 0], pairs[:, 1]]][:1]:
                a, b = (b, a) if self.robot[b] and not self.robot[a] else (a, b)
                return self.names[a], self.names[b]
        return None

    def are_within(self, scene: Array, first: Array, second: Array, metres: float) -> bool:
        """Whether, in a snapshot, any of the (G,) `first` geoms is so near any of the `second`."""
        self.select(first, metres)
        self.data.qpos[:] = scene
        self.place()
        pairs = np.outer(first, second)
        return self.too_near(np.where(pairs | pairs.T, metres, -np.inf)) is not None


class Probe:
    """Puts the arm at any angles in one `scene`, together with what its hand has taken."""

    def __init__(self, collisions: Collisions, scene: Array, avoid_objects: bool = False) -> None:
        self._world, self._scene, self._avoid_objects = collisions, scene, avoid_objects
        self._hand = collisions.data.body("hand")
        self._carried: list[tuple[int, Array, Array]] = []
        self._hinged: Array | None = None
        self._least: Array
        self._rest: tuple[Array, Array] | None = None
        self._up, self._most_tilt = np.array([0, 0, 1.0]), np.pi
        self._level, self._room = -1.0, CLEARANCE
        self._set_rules([], [])

    def rest_at(self, q: Array) -> None:
        """The arm stands at these angles, so it may leave and return, however near an obstacle."""
        world = self._world
        gaps = self._relaxed(np.full_like(self._least, np.inf), [q], world.links, floor=-np.inf)
        gaps += _RELAXED_BY - _FUNNEL_SLACK
        pairs = np.outer(world.links, world.obstacles)
        near = (pairs | pairs.T) & (gaps < 0) & (gaps > -_DEEPEST_AT_REST)
        self._rest = (q, np.where(near, gaps, np.inf)) if near.any() else None

    def take(
        self, q: Array, names: Sequence[str], absent: Sequence[str] = (), most_tilt: float = np.pi
    ) -> None:
        """Fix the bodies with these `names` to the hand, and ignore the `absent` ones."""
        self._place(q)
        model, turn = self._world.model, self._hand.xmat.reshape(3, 3).copy()
        self._up, self._most_tilt = turn[2], most_tilt
        inverse = np.empty(3), np.empty(4)
        mujoco.mju_negPose(*inverse, self._hand.xpos, self._hand.xquat)
        self._hinged = turn if "bin" in names else None
        for name in (name for name in names if name != "bin"):
            first, grip = model.jnt_qposadr[model.body(name).jntadr[0]], (np.empty(3), np.empty(4))
            pose = self._scene[first : first + 7]
            mujoco.mju_mulPose(*grip, *inverse, pose[:3], pose[3:])
            self._carried.append((first, *grip))
        self._set_rules(names, absent)
        if names[0].startswith("block"):
            # What it seems to be sunk into already, it only leaves.
            self._least = self._relaxed(self._least, [q], self._held, floor=None)

    @property
    def is_loaded(self) -> bool:
        """Whether anything has been taken."""
        return bool(self._held.any())

    def keep_level(self, tilt: float) -> None:
        """What has been taken may tilt by no more than this, in free space or anywhere else."""
        self._level = max(self._level, np.cos(max(tilt, _LEAST_TILT)))

    def may_swing(self, metres: float) -> None:
        """What has been taken keeps so much more room from other objects, in free space."""
        self._room = CLEARANCE + metres
        pairs = np.outer(self._held, self._world.objects & ~self._held)
        self._roomy[pairs | pairs.T] = self._room

    def let_go(self, q: Array, opening: float) -> None:
        """Leave what was taken where it is at these angles, and move the fingers."""
        self._place(q)
        self._scene = self._world.data.qpos.copy()
        self._world.arm.set_opening(self._scene, opening)
        self._carried, self._hinged, self._most_tilt = [], None, np.pi
        self._level, self._room = -1.0, CLEARANCE
        self._set_rules([], [])

    def watch(self, roomy_between: Sequence[Array] | Array | None) -> Callable[[Array], str]:
        """Return a function from (J,) angles to what would hit what. See `Sweep.first_hit`."""
        world, least, level = self._world, self._least, self._level
        if roomy_between is not None:
            least = self._relaxed(self._roomy, roomy_between, self._moving, self._least)
            # A load that is to be turned may tilt so much more.
            turned = max(np.arccos(self._level_at(q).clip(-1, 1)) for q in roomy_between)
            level = max(level, np.cos(min(self._most_tilt + turned, np.pi)))
        world.select(self._moving, self._room)
        closed = world.arm.opening(self._scene) < _CLOSED and not self.is_loaded
        pushing = closed and roomy_between is None and not self._avoid_objects

        def hit(q: Array) -> str:
            self._place(q)
            if level > -1 and self._hand.xmat[6:] @ self._up < level:
                return "the load would tilt too far"
            pair = world.too_near(self._eased(least, q))
            if pushing and self._note_pushes():
                pair = world.too_near(self._eased(least, q))
            return f"{pair[0]} would hit {pair[1]}" if pair else ""

        return hit

    def crowding(self, q: Array) -> str:
        """Say which object the fingers all but touch, if any is."""
        world = self._world
        world.select(world.fingers, CLEARANCE / 2)
        self._place(q)
        pairs = np.outer(world.fingers, world.objects)
        pair = world.too_near(np.where(pairs | pairs.T, CLEARANCE / 2, -np.inf))
        return f"{pair[1]} would be in the way of the hand at home" if pair else ""

    def _eased(self, least: Array, q: Array) -> Array:
        if self._rest is None:
            return least
        angles, gaps = self._rest
        return np.asarray(np.minimum(least, gaps + _FUNNEL * np.abs(q - angles).max()))

    def _level_at(self, q: Array) -> Array:
        self._place(q)
        return np.asarray(self._hand.xmat[6:] @ self._up)

    def _note_pushes(self) -> bool:
        """What closed fingers touch gives way, so the hand may follow into its place."""
        world, contacts = self._world, self._world.data.contact
        pairs = contacts.geom[contacts.dist < 0]
        touched = pairs[world.fingers[pairs][:, ::-1] & world.objects[pairs]]
        if len(touched):
            gone = np.outer(world.links, np.isin(world.bodies, world.bodies[touched]))
            self._least[gone | gone.T] = -np.inf
        return bool(len(touched))

    def _set_rules(self, names: Sequence[str], absent: Sequence[str]) -> None:
        """The least distance for each pair of geoms: anywhere, and in free space."""
        world = self._world
        self._held = held = np.isin(world.bodies, names)
        self._moving = (world.robot & ~world.base) | held
        others = ~(world.robot | held | np.isin(world.bodies, absent))
        fixed, handle = others & ~world.objects, np.char.endswith(world.names, "_handle")
        grasped = held & (world.objects | handle)
        forbidden = world.arm_against(others | (held & ~world.objects))
        touchable = others & world.objects & (not self._avoid_objects)
        forbidden |= np.outer(
            world.fingers, ~(world.fingers | touchable | grasped) & ~(world.objects & ~others)
        )
        forbidden |= np.outer(world.links & ~world.hand, held)
        forbidden |= np.outer(held, fixed if "tray" in names else world.obstacles)
        least = np.where(forbidden | forbidden.T, 0.0, -np.inf)
        tray = world.bodies == "tray"
        least[tray] -= _TRAY_DEPTH
        least[:, tray] -= _TRAY_DEPTH
        against = np.outer(held & world.objects, others)
        self._least = np.where(against | against.T, np.maximum(least, -_OBJECT_DEPTH), least)
        # The arm strays from its path and a load slips, so the links keep a margin from both.
        avoided = ((world.named("shelf") | world.objects) & others) | (held & world.objects)
        beside = np.outer(world.links & ~world.hand & ~world.base, avoided)
        self._least[beside | beside.T] = OBSTACLE_MARGIN
        near = np.outer(self._moving, others)
        near[world.named("link1")] = False
        self._roomy = np.where(near | near.T, CLEARANCE, self._least)

    def _relaxed(
        self, least: Array, ends: Sequence[Array] | Array, geoms: Array, floor: Array | float | None
    ) -> Array:
        """`least`, lowered for each pair to what it is at the `ends`, but not below `floor`."""
        world, least = self._world, least.copy()
        world.select(geoms, self._room)
        for q in ends:
            self._place(q)
            mujoco.mj_collision(world.model, world.data)
            (a, b), gaps = world.data.contact.geom.T, world.data.contact.dist - _RELAXED_BY
            np.minimum.at(least, (np.append(a, b), np.append(b, a)), np.append(gaps, gaps))
        if floor is None:
            floor = np.where(world.obstacles | world.obstacles[:, None], self._least, -np.inf)
        return np.asarray(np.maximum(least, floor))

    def _place(self, q: Array) -> None:
        model, data, hand = self._world.model, self._world.data, self._hand
        qpos = data.qpos
        qpos[:] = self._scene
        qpos[self._world.arm.joints] = q
        mujoco.mj_kinematics(model, data)
        for first, position, turn in self._carried:
            pose = qpos[first : first + 3], qpos[first + 3 : first + 7]
            mujoco.mju_mulPose(*pose, hand.xpos, hand.xquat, position, turn)
        if self._hinged is not None:
            turned = hand.xmat.reshape(3, 3) @ self._hinged.T
            qpos[model.joint("bin").qposadr] += np.arctan2(turned[2, 1], turned[1, 1])
        if self._carried or self._hinged is not None:
            mujoco.mj_kinematics(model, data)
