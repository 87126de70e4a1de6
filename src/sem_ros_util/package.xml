<?xml version="1.0"?>
<package format="3">
  <name>sem_ros_util</name>
  <version>0.1.0</version>
  <description>What sem-planner's nodes share: serving, calling, parameters and diagnostics.</description>
  <maintainer email="maintainers@sem-planner.invalid">The sem-planner maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>action_msgs</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>sem_core</exec_depend>
  <exec_depend>sem_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>unique_identifier_msgs</exec_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-pytest-timeout</test_depend>
  <test_depend>python3-hypothesis</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
