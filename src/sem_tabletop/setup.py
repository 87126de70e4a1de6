"""The colcon build. pip installs the whole workspace from the pyproject.toml at its root."""

from setuptools import find_packages, setup

setup(
    name="sem_tabletop",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sem_tabletop"]),
        ("share/sem_tabletop", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    package_data={"sem_tabletop": ["py.typed", "_config/*.*", "_config/*/*", "shipped/*/*"]},
    entry_points={"sem.worlds": ["tabletop = sem_tabletop:Tabletop"]},
)
