"""The colcon build. pip installs the whole workspace from the pyproject.toml at its root."""

from glob import glob

from setuptools import find_packages, setup

SHARE = "share/sem_planner_ros"
NODES = [path.split("/")[-1][:-3] for path in glob("sem_planner_ros/nodes/[a-z]*.py")]

setup(
    name="sem_planner_ros",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    package_data={"sem_planner_ros": [f"_interfaces{'/*' * depth}.*" for depth in (1, 2, 3, 4)]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sem_planner_ros"]),
        (SHARE, ["package.xml"]),
        (f"{SHARE}/launch", glob("launch/*.py")),
        *((f"{SHARE}/{path}", glob(f"{path}/*.*")) for path in ("config", *glob("config/*/"))),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "sem = sem_planner_ros.cli.main:main",
            *(f"{node} = sem_planner_ros.nodes.{node}:main" for node in NODES),
        ],
    },
)
