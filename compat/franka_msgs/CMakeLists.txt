cmake_minimum_required(VERSION 3.20)
project(franka_msgs)
include(../interfaces.cmake)
stand_in(action_msgs)
