"""The interface packages."""

import importlib
import json
from pathlib import Path

import pytest
from sem_msgs.msg import ErrorCode

from sem_core import errors
from sem_core.errors import UnavailableError
from sem_planner_ros import interfaces

UPSTREAM = {
    "control_msgs/action/FollowJointTrajectory": "738ebcb7a2d7cfa42f9f1001cc99ce3a4383d1cfe508015d9be8485e4b1c66f6",  # noqa: E501
    "franka_msgs/action/Grasp": "8e8a4bb9d96564ae56fb2d47e932c65656316f5c10365958a26df3517a06bb92",
    "franka_msgs/action/Move": "ff1f93537cae0ce92792433e368199606771ad62bb819d78078bfe37144d3ef1",
    "franka_msgs/action/Homing": "2156a4bd902561e59e6081ba94428daf9a453f960596f8b7ca12e8281e0caeeb",
    "controller_manager_msgs/srv/ListControllers": "4f8e36bb1fa5afdeba45c2d56ae6a2097b1493a253f961dd6290c085033bd189",  # noqa: E501
    "controller_manager_msgs/srv/SetHardwareComponentState": "940b15846ed3e1fb561ab45edf77a992b811fd59c574f45d5205a84a0deb2f65",  # noqa: E501
    "controller_manager_msgs/srv/SwitchController": "d4ad10aa5da7808bc522d55d4123d8ef79de73d049d165639d7663ac37cc9895",  # noqa: E501
    "franka_msgs/srv/SetFullCollisionBehavior": "43a5dafbb96eb1bd70872cdd6db23d4bf81bfb7a03e563349974f37e89cded15",  # noqa: E501
    "franka_msgs/action/ErrorRecovery": "6c5dbf0517672f7127a92796e6a162d096e286c26f88c96177cb4c5448dfc5f5",  # noqa: E501
    "pyrobosim_msgs/action/ExecuteTaskAction": "f0acab59e8ec0f9a0087230652ff7c81538e18cf19a48b9b5c57aae8de57a8a1",  # noqa: E501
    "pyrobosim_msgs/srv/RequestWorldState": "73d5533e73cda742fbdd83597a512277f57089577ad60a928d45734ff9adf45f",  # noqa: E501
    "control_msgs/action/ParallelGripperCommand": "adfd3c1ebe8abc38ebcc0e454b6423d291d4010dd5697d14eca5b9be4726ae18",  # noqa: E501
    "ur_dashboard_msgs/msg/SafetyMode": "9eb2716e6905f06e4eb60af26712660486e909026aa89c553dd633f1fb22f592",  # noqa: E501
    "tf2_msgs/msg/TFMessage": "e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087",
    "vision_msgs/msg/Detection3DArray": "793f5eab9595ac1c0da07873cc859db42eae51f0ee76056db8562515d830e018",  # noqa: E501
}


@pytest.mark.parametrize("name", UPSTREAM)
def test_type_hashes_are_upstreams(name):
    prefix = Path(importlib.import_module(name.split("/")[0]).__file__).parents[4]
    hashes = json.loads((prefix / "share" / f"{name}.json").read_text())["type_hashes"]
    assert {"type_name": name, "hash_string": f"RIHS01_{UPSTREAM[name]}"} in hashes


def test_the_message_lists_every_error_code():
    raised = {kind.code for kind in vars(errors).values() if hasattr(kind, "code")}
    assert {
        getattr(ErrorCode, name)
        for name in dir(type(ErrorCode))
        if name.isupper() and name[0] != "_"
    } == raised | {0}


def test_a_missing_compiler_is_named_with_its_package(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(
        UnavailableError, match=r"C\+\+ compiler.*apt-get install build-essential cmake"
    ):
        interfaces._check_tools()
