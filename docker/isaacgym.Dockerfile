# Download Isaac Gym Preview 4 from NVIDIA into docker/, then, from the repository's root:
#   docker build -f docker/Dockerfile -t sem-planner .
#   docker build -f docker/isaacgym.Dockerfile -t sem-planner-isaacgym docker
#   docker run --rm --gpus all sem-planner-isaacgym
FROM python:3.8.20-slim-bookworm AS python38

FROM sem-planner
COPY --from=python38 /usr/local /opt/python38
ADD IsaacGym_Preview_4_Package.tar.gz /opt/
# Isaac Gym needs a NumPy older than 1.24, and ninja to compile its bridge to torch.
RUN LD_LIBRARY_PATH=/opt/python38/lib /opt/python38/bin/python3.8 -m pip install --no-cache-dir \
    numpy==1.23.5 torch==2.4.1 torchvision==0.19.1 ninja==1.11.1.1 -e /opt/isaacgym/python

ENV SEM_ISAACGYM_PYTHON=/opt/python38/bin/python3.8 NVIDIA_DRIVER_CAPABILITIES=all
CMD ["sem", "sim-check", "--backend", "isaacgym"]
