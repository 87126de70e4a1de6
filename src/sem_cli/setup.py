"""The colcon build. pip installs the whole workspace from the pyproject.toml at its root."""

from setuptools import find_packages, setup

setup(
    name="sem_cli",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sem_cli"]),
        ("share/sem_cli", ["package.xml"]),
        ("bin", ["bin/sem"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={"console_scripts": ["sem = sem_cli.main:main"]},
)
