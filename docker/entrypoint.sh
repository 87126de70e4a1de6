#!/bin/bash
set -e
source /opt/ros/jazzy/setup.bash
# Sourced first, so that its franka_msgs is used and no stand-in.
if [ -n "${FRANKA_UNDERLAY:-}" ]; then
    source "$FRANKA_UNDERLAY/install/setup.bash"
fi
source /opt/sem_planner/install/local_setup.bash
# Fast DDS's shared memory fails between root and another user, so be the driver's user.
if [ -n "${FRANKA_UNDERLAY:-}" ] && [ "$(id -u)" = 0 ]; then
    user=$(stat -c %u "$FRANKA_UNDERLAY") group=$(stat -c %g "$FRANKA_UNDERLAY")
    chown -R "$user:$group" "$HOME"
    exec setpriv --reuid "$user" --regid "$group" --clear-groups "$@"
fi
exec "$@"
