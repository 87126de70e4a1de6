# Builds the calling package's interfaces; the arguments are the packages they use.
macro(stand_in)
  foreach(package ament_cmake rosidl_default_generators ${ARGV})
    find_package(${package} REQUIRED)
  endforeach()
  file(GLOB interfaces RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" msg/*.msg srv/*.srv action/*.action)
  rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${ARGV})
  ament_package()
endmacro()
