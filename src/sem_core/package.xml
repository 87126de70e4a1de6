<?xml version="1.0"?>
<package format="3">
  <name>sem_core</name>
  <version>0.1.0</version>
  <description>Search over learned skill effect models, and their training. Free of ROS.</description>
  <maintainer email="maintainers@sem-planner.invalid">The sem-planner maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- From PyPI, with the versions in pyproject.toml: mcap, pydantic 2, rosbags, safetensors,
       threadpoolctl, torch, torch_geometric and zstandard. -->
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-psutil</exec_depend>
  <exec_depend>python3-typing-extensions</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-pytest-timeout</test_depend>
  <test_depend>python3-hypothesis</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
