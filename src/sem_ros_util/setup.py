"""The colcon build. pip installs the whole workspace from the pyproject.toml at its root."""

from setuptools import find_packages, setup

setup(
    name="sem_ros_util",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sem_ros_util"]),
        ("share/sem_ros_util", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
)
