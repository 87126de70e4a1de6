<?xml version="1.0"?>
<package format="3">
  <name>sem_tabletop</name>
  <version>0.1.0</version>
  <description>A Franka arm at a table, as a world for sem-planner: cell, motion, physics and vision. Free of ROS.</description>
  <maintainer email="maintainers@sem-planner.invalid">The sem-planner maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- From PyPI, with the versions in pyproject.toml: airo-models, eaik, example-robot-data,
       lxml, mujoco, ompl, pycollada, toppra and trimesh. -->
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>sem_core</exec_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-pytest-timeout</test_depend>
  <test_depend>python3-hypothesis</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
