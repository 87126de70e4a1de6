"""Many copies of the workcell in one Isaac Gym simulation. Valid on Python 3.8."""

from __future__ import annotations

from typing import Any

# Isaac Gym refuses to load after torch. Its stubs cover gymapi, but not gymtorch.
from isaacgym import gymapi, gymtorch  # type: ignore[attr-defined]  # isort: skip
import numpy as np
import torch

_FIXTURES = ("panda", "table", "bin", "tray")
# A snapshot has the panda's nine joints, the bin's one, and then the poses of the free bodies.
_JOINTS, _FIRST_FREE = 10, _FIXTURES.index("tray")
_TO_XYZW, _TO_WXYZ = [0, 1, 2, 4, 5, 6, 3], [0, 1, 2, 6, 3, 4, 5]
_MOST_CELLS = 1024
_SIX_CUBES = {"sizes": [[0.04] * 3] * 6, "obstacles": [], "friction": 1.0, "density": 1.0}
_UNSTABLE_SPEED = 200.0


class Engine:
    """A process can hold one simulation, which is rebuilt for other blocks or larger batches."""

    def __init__(self, scene: dict[str, Any]) -> None:
        self._scene, self._gym = scene, gymapi.acquire_gym()
        self._cells = Cells(self._gym, scene, _SIX_CUBES, 16)

    def run(self, rollouts: list[Any]) -> list[Any]:
        """The frames of each (snapshot, bodies, targets), with no external torques."""
        groups: dict[str, list[int]] = {}
        for index, (_, bodies, _) in enumerate(rollouts):
            groups.setdefault(repr(bodies), []).append(index)
        frames: dict[int, Any] = {}
        for members in groups.values():
            bodies = rollouts[members[0]][1]
            count = min(_MOST_CELLS, max(16, len(members)))
            if self._cells.bodies != bodies or self._cells.count < count:
                self._gym.destroy_sim(self._cells.sim)
                self._cells = Cells(self._gym, self._scene, bodies, count)
            for first in range(0, len(members), count):
                batch = members[first : first + count]
                frames.update(zip(batch, self._cells.run([rollouts[i] for i in batch])))
        return [(frames[index], np.empty((0, 14))) for index in range(len(rollouts))]


class Cells:
    """`count` environments. Physics runs on the GPU; states are read on the CPU."""

    def __init__(
        self, gym: gymapi.Gym, scene: dict[str, Any], bodies: dict[str, Any], count: int
    ) -> None:
        self.bodies, self.count = bodies, count
        self._gym, self._scene = gym, scene
        self.sim = gym.create_sim(0, -1, gymapi.SIM_PHYSX, self._parameters())
        if self.sim is None:
            raise RuntimeError("Isaac Gym could not create a simulation; is there an NVIDIA GPU?")
        floor = gymapi.PlaneParams()
        floor.normal, floor.distance = gymapi.Vec3(0.0, 0.0, 1.0), -scene["floor"]
        gym.add_ground(self.sim, floor)
        assets = [(name, self._fixture(name)) for name in _FIXTURES]
        assets += [("block", self._box(sides, fixed=False)) for sides in bodies["sizes"]]
        free = slice(_FIRST_FREE, len(assets))
        poses = [gymapi.Transform() for _ in assets]
        for x, y, z, yaw, *sides in bodies["obstacles"]:
            assets.append(("obstacle", self._box(sides, fixed=True)))
            poses.append(gymapi.Transform())
            poses[-1].p = gymapi.Vec3(x, y, z)
            poses[-1].r = gymapi.Quat(0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))
        low, high = gymapi.Vec3(-1.0, -1.0, 0.0), gymapi.Vec3(1.0, 1.0, 1.0)
        for group in range(count):
            env = gym.create_env(self.sim, low, high, int(count**0.5))
            for number, (name, asset) in enumerate(assets):
                # Shapes that share a filter bit do not collide: the arm with itself, bin and table.
                mask = {"panda": 1, "table": 2, "bin": 2}.get(name, 0)
                actor = gym.create_actor(env, asset, poses[number], f"{name}{number}", group, mask)
                if name == "panda":
                    self._drive(env, actor)
        gym.prepare_sim(self.sim)
        self._roots = gymtorch.wrap_tensor(gym.acquire_actor_root_state_tensor(self.sim))
        self._dofs = gymtorch.wrap_tensor(gym.acquire_dof_state_tensor(self.sim))
        self._free = self._roots.view(count, len(assets), 13)[:, free]
        self._joints = self._dofs.view(count, _JOINTS, 2)

    def run(self, rollouts: list[Any]) -> list[Any]:
        """Up to `count` rollouts side by side. Spare cells repeat the first."""
        gym, sim, stride = self._gym, self.sim, self._scene["stride"]
        padded = rollouts + rollouts[:1] * (self.count - len(rollouts))
        self._place(np.array([snapshot for snapshot, _, _ in padded]))
        lengths = np.array([len(targets) for _, _, targets in padded])
        plan = torch.zeros(int(lengths.max()), self.count, _JOINTS)
        for cell, (_, _, targets) in enumerate(padded):
            held = np.minimum(np.arange(len(plan)), len(targets) - 1)
            plan[:, cell, :9] = torch.from_numpy(targets[held])
        regular, last = [], np.empty((self.count, len(padded[0][0])))
        for step, set_points in enumerate(plan, start=1):
            gym.set_dof_position_target_tensor(sim, gymtorch.unwrap_tensor(set_points))
            gym.simulate(sim)
            gym.fetch_results(sim, True)
            if step % stride == 0:
                regular.append(self._snapshots())
            if (lengths == step).any():
                last[lengths == step] = self._snapshots()[lengths == step]
        return [
            np.array([frame[cell] for frame in regular[: lengths[cell] // stride]] + [last[cell]])
            for cell in range(len(rollouts))
        ]

    def _place(self, snapshots: Any) -> None:
        self._gym.refresh_actor_root_state_tensor(self.sim)
        poses = snapshots[:, _JOINTS:].reshape(self.count, -1, 7)
        self._free[..., :7], self._free[..., 7:] = torch.from_numpy(poses[..., _TO_XYZW]), 0
        self._joints[..., 0], self._joints[..., 1] = torch.from_numpy(snapshots[:, :_JOINTS]), 0
        self._gym.set_actor_root_state_tensor(self.sim, gymtorch.unwrap_tensor(self._roots))
        self._gym.set_dof_state_tensor(self.sim, gymtorch.unwrap_tensor(self._dofs))

    def _snapshots(self) -> Any:
        self._gym.refresh_actor_root_state_tensor(self.sim)
        self._gym.refresh_dof_state_tensor(self.sim)
        free = self._free.numpy().astype(float)
        poses = free[..., _TO_WXYZ].reshape(self.count, -1)
        snapshots = np.hstack([self._joints[..., 0].numpy(), poses])
        snapshots[~(np.abs(free[..., 7:]).max(axis=(1, 2)) < _UNSTABLE_SPEED)] = np.nan
        return snapshots

    def _parameters(self) -> gymapi.SimParams:
        parameters = gymapi.SimParams()
        parameters.dt, parameters.substeps = self._scene["timestep"], 1
        parameters.up_axis, parameters.gravity = gymapi.UP_AXIS_Z, gymapi.Vec3(0.0, 0.0, -9.81)
        parameters.use_gpu_pipeline, parameters.physx.use_gpu = False, True
        parameters.physx.solver_type = 1
        parameters.physx.num_position_iterations, parameters.physx.num_velocity_iterations = 16, 1
        parameters.physx.contact_offset, parameters.physx.rest_offset = 0.002, 0.0
        parameters.physx.friction_offset_threshold = 0.002
        parameters.physx.friction_correlation_distance = 0.001
        return parameters

    def _fixture(self, name: str) -> gymapi.Asset:
        options = gymapi.AssetOptions()
        # The real arm compensates gravity below its controller.
        options.fix_base_link, options.disable_gravity = name != "tray", name == "panda"
        options.collapse_fixed_joints, options.thickness = True, 0.0
        asset = self._gym.load_asset(self.sim, self._scene["folder"], f"{name}.urdf", options)
        return self._with_friction(asset, name)

    def _box(self, sides: list[float], fixed: bool) -> gymapi.Asset:
        options = gymapi.AssetOptions()
        options.density, options.thickness = (
            self._scene["block_density"] * self.bodies["density"],
            0.0,
        )
        options.fix_base_link = fixed
        return self._with_friction(
            self._gym.create_box(self.sim, sides[0], sides[1], sides[2], options), "block"
        )

    def _with_friction(self, asset: gymapi.Asset, name: str) -> gymapi.Asset:
        # PhysX averages two shapes' frictions; ours are given for a contact with a block.
        friction = self._scene["friction"]
        scale = 1.0 if name in ("panda", "block") else self.bodies["friction"]
        shapes = self._gym.get_asset_rigid_shape_properties(asset)
        for shape in shapes:
            shape.friction, shape.restitution = (
                max(0.0, 2 * friction[name] * scale - friction["block"]),
                0.0,
            )
        self._gym.set_asset_rigid_shape_properties(asset, shapes)
        return asset

    def _drive(self, env: gymapi.Env, actor: int) -> None:
        if self._gym.get_actor_dof_names(env, actor) != self._scene["joints"]:
            raise RuntimeError("Isaac Gym ordered the arm's joints differently from the snapshot")
        joints = self._gym.get_actor_dof_properties(env, actor)
        joints["driveMode"].fill(gymapi.DOF_MODE_POS)
        for name in ("stiffness", "damping", "effort", "armature"):
            joints[name][:] = self._scene[name]
        self._gym.set_actor_dof_properties(env, actor, joints)
