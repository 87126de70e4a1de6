"""The physics back ends."""

import ast
import os
import sys
from contextlib import closing
from pathlib import Path

import mujoco
import numpy as np
import pytest

from sem_core import InputError
from sem_core.errors import UnavailableError
from sem_tabletop.motion.arm import Arm
from sem_tabletop.sim import pipe
from sem_tabletop.sim.backends import open_backend
from sem_tabletop.sim.conformance import check_backend
from sem_tabletop.sim.pipe import protocol
from sem_tabletop.sim.pipe.client import PipeBackend
from sem_tabletop.sim.pipe.scene import describe_scene


@pytest.mark.parametrize(
    "name", ["mujoco", "mujoco-pipe", pytest.param("mujoco-cartesian", marks=pytest.mark.long)]
)
def test_a_back_end_conforms(name, cell):
    with closing(open_backend(name, cell, threads=2)) as backend:
        assert [finding for finding in check_backend(backend, cell) if not finding.passed] == []


def test_the_suite_notices_wrong_physics(cell):
    sticky = cell.model_copy(update={"bin": cell.bin.model_copy(update={"friction": 0.8})})
    with closing(open_backend("mujoco", sticky, threads=2)) as backend:
        failed = [finding.check for finding in check_backend(backend, cell) if not finding.passed]
    assert "bin_tilt: 20 degrees" in failed


def test_without_isaac_gym_the_message_says_what_it_needs(cell, monkeypatch):
    monkeypatch.delenv("SEM_ISAACGYM_PYTHON", raising=False)
    with pytest.raises(InputError, match="NVIDIA GPU and its own Python 3.8.*SEM_ISAACGYM_PYTHON"):
        open_backend("isaacgym", cell)
    monkeypatch.setenv("SEM_ISAACGYM_PYTHON", sys.executable)
    with pytest.raises(InputError, match="No module named 'isaacgym'"):
        open_backend("isaacgym", cell)


def test_the_isaac_gym_worker_is_python_3_8_and_loads_isaac_gym_before_torch():
    imported = []
    for name in ("isaacgym_worker", "protocol", "isaacgym_cells"):
        source = (Path(pipe.__file__).parent / f"{name}.py").read_text()
        for node in ast.parse(source, feature_version=(3, 8)).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported.append(getattr(node, "module", None) or node.names[0].name)
    assert [name for name in imported if name not in sys.stdlib_module_names] == [
        "numpy", "isaacgym", "numpy", "torch",
    ]  # fmt: skip


def test_the_urdf_for_other_engines_is_the_same_arm(cell, tmp_path):
    scene = describe_scene(cell, tmp_path)
    model = mujoco.MjModel.from_xml_path(str(tmp_path / "panda.urdf"))
    data = mujoco.MjData(model)
    data.qpos[:7] = angles = Arm.of(cell).home + 0.3
    mujoco.mj_kinematics(model, data)
    tool, turn, _ = Arm.of(cell).chain.forward(angles[None])
    knuckles = tool[0] - (0.1034 - 0.0584) * turn[0, :, 2]
    np.testing.assert_allclose(data.body("leftfinger").xpos, knuckles, atol=1e-5)
    assert [model.joint(i).name for i in range(model.njnt)] == scene["joints"]
    for name in ("table", "tray", "bin"):
        assert mujoco.MjModel.from_xml_path(str(tmp_path / f"{name}.urdf")).ngeom == len(
            cell.solids[name]
        )


def test_a_worker_that_dies_is_reported_with_its_last_words(cell):
    with pytest.raises(UnavailableError, match="ended without an answer. out of memory"):
        PipeBackend(cell, "test", [sys.executable, "-c", "exit('out of memory')"], os.environ)


def test_the_pipe_never_unpickles():
    message = protocol.encode({}, [np.array([{"an": "object"}])])
    chunks = iter([message[:8], message[8:]])
    with pytest.raises(ValueError, match="allow_pickle"):
        protocol.decode(lambda _: next(chunks))
