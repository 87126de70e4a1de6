# Included by each package that `sem env` builds, to shorten the build.

# ROS's wheels have no C++ client library, so nothing could use the C++ type support.
if(SEM_PYTHON_ONLY)
  find_package(ament_cmake REQUIRED)
  find_package(rosidl_default_generators REQUIRED)
  list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
endif()

# Where the generated code allows it, a library is one file, whose headers are parsed once.
function(unify_sources)
  foreach(name generator_py typesupport_c typesupport_fastrtps_c typesupport_fastrtps_cpp)
    set(target ${PROJECT_NAME}__rosidl_${name})
    if(TARGET ${target})
      set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
    endif()
  endforeach()
endfunction()
cmake_language(DEFER CALL unify_sources)
