"""An arm at a table, without ROS. The names exported here are the public API.

Lengths are in metres and angles in radians, in the robot's base frame. A box is a row of seven
numbers: its centre, its yaw and its three sides.
"""

from sem_tabletop import grasping
from sem_tabletop.fixtures import HANDLE_SIZE, Bin, Shelf, Table, Tray
from sem_tabletop.geometry import Box, bottom, depth_inside, half_extents, separation, top
from sem_tabletop.goals import RegionTask
from sem_tabletop.layouts import grid_scene
from sem_tabletop.manipulation import hand
from sem_tabletop.manipulation.carrying import can_carry, carry
from sem_tabletop.manipulation.handles import (
    handle_of,
    holding,
    in_zones,
    lacks_tray_and_bin,
    lane_is_free,
    lip_at,
    tray_can_lift,
    with_tray,
)
from sem_tabletop.manipulation.routes import TRAVEL_SPEED, route
from sem_tabletop.motion.commands import Command, Grasp, Open, UseTool, Waypoint
from sem_tabletop.reach import reachable
from sem_tabletop.registry import load_task
from sem_tabletop.relations import WIDEST_GAP, containers
from sem_tabletop.scenes import load_scene
from sem_tabletop.shapes import Item
from sem_tabletop.skill import BlockParameter, Skill
from sem_tabletop.state import State
from sem_tabletop.task import Task
from sem_tabletop.workcell import Workcell
from sem_tabletop.world import Tabletop

__all__ = [
    "Bin",
    "BlockParameter",
    "Box",
    "Command",
    "Grasp",
    "HANDLE_SIZE",
    "Item",
    "Open",
    "RegionTask",
    "Shelf",
    "Skill",
    "State",
    "TRAVEL_SPEED",
    "Table",
    "Tabletop",
    "Task",
    "Tray",
    "UseTool",
    "WIDEST_GAP",
    "Waypoint",
    "Workcell",
    "bottom",
    "can_carry",
    "carry",
    "containers",
    "depth_inside",
    "grasping",
    "grid_scene",
    "half_extents",
    "hand",
    "handle_of",
    "holding",
    "in_zones",
    "lacks_tray_and_bin",
    "lane_is_free",
    "lip_at",
    "load_scene",
    "load_task",
    "reachable",
    "route",
    "separation",
    "top",
    "tray_can_lift",
    "with_tray",
]
