"""The steps that `carry` is made of, for skills that do something else with what they hold."""

from sem_tabletop.manipulation import choices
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
    is_awkward,
)
from sem_tabletop.manipulation.pinches import MOST_SLANT
from sem_tabletop.manipulation.reaching import arm_reaches
from sem_tabletop.manipulation.setting_down import (
    fits_down,
    for_the_wrist,
    set_down,
    square_turns,
    turned_boxes,
    wrist_allows,
)
from sem_tabletop.skill import nudged
from sem_tabletop.state import WIDEST_GRASP as WIDEST

__all__ = [
    "DROP",
    "GENTLY_S",
    "Grasps",
    "Hold",
    "MOST_SLANT",
    "OVER_OVERSHOOT",
    "RUN_IN",
    "WIDEST",
    "arm_reaches",
    "best_grasps",
    "bring",
    "can_take",
    "choices",
    "easy_yaw",
    "fits_down",
    "for_the_wrist",
    "grasp_options",
    "hold",
    "is_awkward",
    "leave",
    "nudged",
    "place",
    "set_down",
    "square_turns",
    "take",
    "turned_boxes",
    "wrist_allows",
]
