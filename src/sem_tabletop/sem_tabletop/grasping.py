"""The steps that `carry` is made of, for skills that do something else with what they hold."""

from sem_tabletop.manipulation.carrying import (
    DROP,
    GENTLY_S,
    RUN_IN,
    Hold,
    bring,
    hold,
    leave,
    place,
    take,
)
from sem_tabletop.manipulation.grasps import (
    OVER_OVERSHOOT,
    Grasps,
    best_grasps,
    can_take,
    easy_yaw,
    grasp_options,
)
from sem_tabletop.manipulation.reaching import arm_reaches
from sem_tabletop.skill import nudged
from sem_tabletop.state import WIDEST_GRASP as WIDEST

__all__ = [
    "DROP",
    "GENTLY_S",
    "Grasps",
    "Hold",
    "OVER_OVERSHOOT",
    "RUN_IN",
    "WIDEST",
    "arm_reaches",
    "best_grasps",
    "bring",
    "can_take",
    "easy_yaw",
    "grasp_options",
    "hold",
    "leave",
    "nudged",
    "place",
    "take",
]
