"""The colcon build. pip installs the whole workspace from the pyproject.toml at its root."""

from setuptools import find_packages, setup

setup(
    name="sem_bench",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sem_bench"]),
        ("share/sem_bench", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
)
