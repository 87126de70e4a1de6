<?xml version="1.0"?>
<package format="3">
  <name>sem_cli</name>
  <version>0.1.0</version>
  <description>The sem command, and the browser view.</description>
  <maintainer email="maintainers@sem-planner.invalid">The sem-planner maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>sem_core</exec_depend>
  <exec_depend>sem_msgs</exec_depend>
  <exec_depend>sem_planner_ros</exec_depend>
  <exec_depend>sem_ros_util</exec_depend>
  <exec_depend>sem_skills</exec_depend>
  <exec_depend>sem_tabletop</exec_depend>
  <exec_depend>sem_tabletop_ros</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-pytest-timeout</test_depend>
  <test_depend>python3-hypothesis</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
