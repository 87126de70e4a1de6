#!/bin/bash
set -e
source /opt/ros/jazzy/setup.bash
# Sourced first, so that its franka_msgs is used and no stand-in.
if [ -n "${FRANKA_UNDERLAY:-}" ]; then
    source "$FRANKA_UNDERLAY/install/setup.bash"
fi
eval "$(/opt/sem_planner/.venv/bin/sem env)"
source /opt/sem_planner/install/local_setup.bash
exec "$@"
