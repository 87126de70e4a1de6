<?xml version="1.0"?>
<package format="3">
  <name>sem_tabletop_ros</name>
  <version>0.1.0</version>
  <description>The Franka client and its simulated twin, the camera and tracking nodes, and the markers.</description>
  <maintainer email="maintainers@sem-planner.invalid">The sem-planner maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- franka_msgs and franka_bringup have no rosdep key. They come from your franka_ros2
       workspace; compat/ has a stand-in for the first. -->
  <exec_depend>action_msgs</exec_depend>
  <exec_depend>control_msgs</exec_depend>
  <exec_depend>controller_manager</exec_depend>
  <exec_depend>controller_manager_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>joint_trajectory_controller</exec_depend>
  <exec_depend>lifecycle_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sem_core</exec_depend>
  <exec_depend>sem_msgs</exec_depend>
  <exec_depend>sem_planner_ros</exec_depend>
  <exec_depend>sem_ros_util</exec_depend>
  <exec_depend>sem_tabletop</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>tf2_ros_py</exec_depend>
  <exec_depend>trajectory_msgs</exec_depend>
  <exec_depend>vision_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-pytest-timeout</test_depend>
  <test_depend>python3-hypothesis</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
