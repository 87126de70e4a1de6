"""The colcon build. pip installs the whole workspace from the pyproject.toml at its root."""

from setuptools import find_packages, setup

NODES = ("block_detector", "plan_visualizer", "world_state")

setup(
    name="sem_tabletop_ros",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sem_tabletop_ros"]),
        ("share/sem_tabletop_ros", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "sem.ros": ["tabletop = sem_tabletop_ros.extension:TabletopRos"],
        "console_scripts": [
            "franka_twin = sem_tabletop_ros.twin.franka_twin:main",
            *(f"{node} = sem_tabletop_ros.nodes.{node}:main" for node in NODES),
        ],
    },
)
