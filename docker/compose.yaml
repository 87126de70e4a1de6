# docker compose -f docker/compose.yaml up sim
# docker compose -f docker/compose.yaml exec sim docker/entrypoint.sh sem goal --task B
services:
  sim:
    build: &image {context: .., dockerfile: docker/Dockerfile}
    image: sem-planner
    # With no network, a simulation cannot reach an arm.
    network_mode: none
    init: true
    stop_signal: SIGINT
    volumes: ["simulated-runs:/root/.ros/sem_planner_twin"]

  # FRANKA_WS=~/franka_ws docker compose -f docker/compose.yaml up robot
  # The driver runs on the host, from that workspace; see docs/real-robot.md.
  robot:
    build: *image
    image: sem-planner
    profiles: [robot]
    network_mode: host
    ipc: host
    init: true
    stop_signal: SIGINT
    environment:
      HOME: /home/sem
      DISPLAY: ${DISPLAY:-}
      ROS_DOMAIN_ID: ${ROS_DOMAIN_ID:-0}
      FRANKA_UNDERLAY: ${FRANKA_WS:-/set/FRANKA_WS}
    volumes:
      # At the same path, which a colcon workspace has written into its files.
      - type: bind
        source: ${FRANKA_WS:-/set/FRANKA_WS}
        target: ${FRANKA_WS:-/set/FRANKA_WS}
        read_only: true
      - /tmp/.X11-unix:/tmp/.X11-unix:ro
      - robot-runs:/home/sem/.ros/sem_planner
    command: ros2 launch sem_planner_ros real_world.launch.py

volumes:
  simulated-runs:
  robot-runs:
