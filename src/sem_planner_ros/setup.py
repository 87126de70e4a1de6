"""The colcon build. pip installs the whole workspace from the pyproject.toml at its root."""

import sys
from glob import glob
from importlib.util import find_spec

from setuptools import find_packages, setup

SHARE = "share/sem_planner_ros"
NODES = [path.split("/")[-1][:-3] for path in glob("sem_planner_ros/nodes/[a-z]*.py")]
INTERFACES = [f"_interfaces{'/*' * depth}.*" for depth in (1, 2, 3, 4)]
FROM_PYPI = (
    "eaik",
    "lxml",
    "mujoco",
    "ompl",
    "toppra",
    "trimesh",
    "pydantic_core",
    "safetensors",
    "threadpoolctl",
)

if missing := [name for name in FROM_PYPI if not find_spec(name)]:
    print(
        f"{sys.executable} lacks {', '.join(missing)}. The launch files will use the .venv that "
        "`make setup` creates in sem-planner's checkout; run it if you have not.",
        file=sys.stderr,
    )

setup(
    name="sem_planner_ros",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    package_data={"sem_planner_ros": ["py.typed", "bringup/*.rviz", *INTERFACES]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sem_planner_ros"]),
        (SHARE, ["package.xml"]),
        (f"{SHARE}/launch", glob("launch/*.py")),
        *((f"{SHARE}/{path}", glob(f"{path}/*.*")) for path in ("config", *glob("config/*/"))),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            # For `ros2 run sem_planner_ros sem`.
            "sem = sem_cli.main:main",
            *(f"{node} = sem_planner_ros.nodes.{node}:main" for node in NODES),
        ],
    },
)
