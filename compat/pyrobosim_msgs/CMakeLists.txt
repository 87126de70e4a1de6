cmake_minimum_required(VERSION 3.20)
project(pyrobosim_msgs)
include(../interfaces.cmake)
stand_in(geometry_msgs std_msgs)
