"""What any physics back end must show of the four skills."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from sem_core import Array
from sem_tabletop import registry
from sem_tabletop.motion.arm import Arm
from sem_tabletop.sim import servo, snapshot
from sem_tabletop.sim.backend import Backend, Rollout
from sem_tabletop.sim.mujoco_backend import MujocoBackend
from sem_tabletop.sim.simulator import Attempt, Result, Simulator
from sem_tabletop.skill import Skill
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

_SIZE = 0.04
_PLACED, _STILL, _COST_SHARE = 0.008, 0.003, 0.03


@dataclass(frozen=True)
class Finding:
    """One check's verdict, with what was measured."""

    check: str
    passed: bool
    measured: str


@dataclass(frozen=True, eq=False)
class _Case:
    name: str
    trial: Attempt
    as_expected: Callable[[Array], object]


def check_backend(backend: Backend, cell: Workcell) -> list[Finding]:
    """Blocks rest still, each skill does what it should, and costs agree with MuJoCo's."""
    cases = _cases(cell)
    trials = [case.trial for case in cases]
    with closing(MujocoBackend(cell, threads=2)) as reference:
        costs = [outcome.cost for outcome in Simulator(cell, reference).run(trials)]
    outcomes = Simulator(cell, backend).run(trials)
    findings = [_rest(backend, cell)]
    for case, outcome, cost in zip(cases, outcomes, costs, strict=True):
        findings.append(_judge(Arm.of(cell), case, outcome, cost))
    return findings


def _row(cell: Workcell, region: str) -> Array:
    box = cell.regions[region]
    middle = np.array([*box.center[:2], cell.floor(region) + _SIZE / 2])
    return np.asarray(middle + np.outer([-1, 0, 1], [0.09, 0, 0]))


def _state(*rows: Array) -> State:
    positions = np.vstack(rows)
    return State(tuple(range(len(positions))), ("red",) * len(positions), positions, _SIZE)


def _cases(cell: Workcell) -> list[_Case]:
    names = ("pick_place", "tray_slide", "tray_sweep", "bin_tilt")
    pick, slide, sweep, tilt = registry.load_skills(names, cell)
    table, tray, near = (_row(cell, region) for region in ("table", "tray", "near_bin"))

    def inside(region: str) -> Callable[[Array], object]:
        return lambda end: cell.regions[region].contains(end[:3]).all() and unmoved(end[3:], table)

    def unmoved(end: Array, start: Array, within: float = _STILL) -> bool:
        return not len(end) or bool(np.abs(end - start).max() < within)

    def place(name: str, target: Array) -> _Case:
        wanted = np.vstack([target, table[1:]])
        trial = Attempt(pick, np.array([0, *target]), _state(table))
        return _Case(f"pick_place: to the {name}", trial, lambda end: unmoved(end, wanted, _PLACED))

    def trial(skill: Skill, value: float, *rows: Array) -> Attempt:
        return Attempt(skill, np.array([value]), _state(*rows))

    far, behind = slide.parameters[0].low, sweep.parameters[0].high
    return [
        place("table", table[1] + [0, 0.09, 0]),
        place("tray", tray[1]),
        place("bin", near[1]),
        _Case("tray_slide: into the far half", trial(slide, far, tray, table), inside("far_bin")),
        _Case("tray_sweep: into the bin", trial(sweep, behind, table), inside("bin")),
        _Case("bin_tilt: 5 degrees", trial(tilt, np.radians(5), near), lambda e: unmoved(e, near)),
        _Case("bin_tilt: 20 degrees", trial(tilt, np.radians(20), near, table), inside("far_bin")),
    ]


def _rest(backend: Backend, cell: Workcell) -> Finding:
    state = _state(*(_row(cell, region) for region in ("table", "tray", "bin")))
    start = snapshot.snapshot_of(state, cell)
    targets = np.tile(servo.resting_targets(Arm.of(cell), start), (int(3 / snapshot.TIMESTEP), 1))
    frames = backend.run([Rollout(start, bodies := snapshot.Bodies.of(state), targets)])[0].frames
    drift = np.abs(snapshot.block_poses(frames[-1] - start, bodies))[:, :3].max()
    return Finding("blocks rest still", bool(drift < 0.001), f"{1000 * drift:.2f} mm in 3 s")


def _judge(arm: Arm, case: _Case, outcome: Result, reference_cost: float) -> Finding:
    shift = np.abs(outcome.frames[-1] - outcome.frames[0])
    problems = {
        outcome.refusal: bool(outcome.refusal),
        f"a reflex, {outcome.reflex}": bool(outcome.reflex),
        "unstable": not outcome.stable,
        "a grasp failed": not outcome.grasps_held,
        "the blocks ended elsewhere": not case.as_expected(outcome.state.positions),
        "the arm is not home": shift[arm.joints].max() > 0.02,
        "tray or bin is out of place": shift[arm.fingers.stop :][:4].max() > 0.005,
        "the cost is off": abs(outcome.cost - reference_cost) > _COST_SHARE * reference_cost,
    }
    found = [problem for problem, present in problems.items() if present]
    costs = f"cost {outcome.cost:.3f}, MuJoCo's {reference_cost:.3f}"
    return Finding(case.name, not found, "; ".join([*found, costs]))
