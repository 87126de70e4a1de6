"""The colcon build. pip installs the whole workspace from the pyproject.toml at its root."""

from setuptools import find_packages, setup

setup(
    name="sem_skills",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sem_skills"]),
        ("share/sem_skills", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": ["skill_server = sem_skills.skill_server:main"],
        "sem.skills": [
            "pick_place = sem_skills.pick_place:PickPlace",
            "tray_slide = sem_skills.tray_slide:TraySlide",
            "tray_sweep = sem_skills.tray_sweep:TraySweep",
            "bin_tilt = sem_skills.bin_tilt:BinTilt",
            "retrieve = sem_skills.pick_place:Retrieve",
            "stack = sem_skills.stack:Stack",
            "separate = sem_skills.separate:Separate",
            "pour = sem_skills.pour:Pour",
            "stand_up = sem_skills.stand_up:StandUp",
            "reposition = sem_skills.reposition:Reposition",
        ],
    },
)
