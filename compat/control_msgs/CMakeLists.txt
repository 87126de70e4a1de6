cmake_minimum_required(VERSION 3.20)
project(control_msgs)
include(../interfaces.cmake)
stand_in(action_msgs builtin_interfaces sensor_msgs std_msgs trajectory_msgs)
