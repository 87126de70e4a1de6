# From the repository's root: docker build -f docker/Dockerfile -t sem-planner .
FROM ros:jazzy-ros-base
SHELL ["/bin/bash", "-c"]

RUN apt-get update && apt-get install -y --no-install-recommends \
        build-essential cmake libosmesa6 python3-dev python3-venv \
        ros-jazzy-control-msgs ros-jazzy-controller-manager-msgs \
        ros-jazzy-rviz2 ros-jazzy-tf2-msgs ros-jazzy-tf2-ros-py ros-jazzy-vision-msgs \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/sem_planner
COPY . .
# Give --build-arg TORCH_INDEX=URL, PyTorch's index of CPU builds, to leave out CUDA.
ARG TORCH_INDEX=""
RUN python3 -m venv --system-site-packages .venv && if [ -n "$TORCH_INDEX" ]; then \
        .venv/bin/pip install --index-url "$TORCH_INDEX" "$(grep '^torch==' constraints.txt)"; \
    fi
RUN source /opt/ros/jazzy/setup.bash && make setup && rm -rf /root/.cache

ENV ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
ENTRYPOINT ["/opt/sem_planner/docker/entrypoint.sh"]
CMD ["ros2", "launch", "sem_planner_ros", "sim.launch.py"]
