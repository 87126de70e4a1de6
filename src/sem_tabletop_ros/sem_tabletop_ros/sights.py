"""What skill_server and block_detector tell each other, to and from messages."""

from array import array
from typing import Any

import numpy as np
from sem_msgs import msg

from sem_core.errors import PerceptionError
from sem_tabletop.perception.sight import Sight
from sem_tabletop.space import UnseenSpace
from sem_tabletop.vision.cameras import Mount
from sem_tabletop_ros.scenes import box_messages, box_rows, shift_messages, shifts_in

ACTIVITY, SIGHT, SHAPES = "_activity", "_sight", "_seen_shapes"


def sight_message(sight: Sight, answers: Any) -> msg.Sight:
    """The answer to the activity with this stamp."""
    return msg.Sight(
        answers=answers,
        space=array("B", sight.space.packed()),
        objects=box_messages(sight.objects),
        obstacles=box_messages(sight.obstacles),
        hidden=box_messages(sight.hidden),
        cameras=[
            msg.Camera(pose=mount.pose.ravel(), on_hand=mount.on_hand, field=np.array(mount.field))
            for mount in sight.mounts
        ],
        shifts=shift_messages(sight.shifts),
        problem=sight.problem,
    )


def sight_from(message: msg.Sight) -> Sight:
    """Raises `PerceptionError` if the message is damaged."""
    try:
        space = UnseenSpace.unpacked(bytes(message.space))
    except ValueError as error:
        raise PerceptionError(str(error)) from None
    boxes = map(box_rows, (message.objects, message.obstacles, message.hidden))
    objects, obstacles, hidden = boxes
    mounts = tuple(Mount(c.pose.reshape(4, 4), c.on_hand, tuple(c.field)) for c in message.cameras)
    return Sight(space, objects, obstacles, hidden, mounts, shifts_in(message), message.problem)
