cmake_minimum_required(VERSION 3.16)
project(multi_robot_planner)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

# `ros2 launch` runs on the system's Python, so the setup file must point it to a venv's libraries.
if(DEFINED ENV{VIRTUAL_ENV})
  execute_process(
    COMMAND "$ENV{VIRTUAL_ENV}/bin/python" -c "import sysconfig; print(sysconfig.get_path('purelib'))"
    OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE)
  set(VENV_LIBRARIES "${found}" CACHE PATH "Where pip put the Python libraries" FORCE)
endif()
if(VENV_LIBRARIES)
  ament_environment_hooks(resource/libraries.dsv.in)
else()
  execute_process(COMMAND python3 -c "import piqp" RESULT_VARIABLE is_missing ERROR_QUIET)
  if(is_missing)
    message(WARNING "The nodes need Python libraries from pip; see docs/install.md.")
  endif()
endif()

rosidl_generate_interfaces(${PROJECT_NAME}
  action/Job.action
  action/Plan.action
  msg/Beacon.msg
  msg/Negotiation.msg
  msg/Piece.msg
  msg/Precedence.msg
  msg/RightOfWay.msg
  msg/Sighting.msg
  msg/Status.msg
  msg/TaskRecord.msg
  msg/Trajectory.msg
  msg/Tube.msg
  srv/CheckPlan.srv
  srv/CloseArea.srv
  srv/CommandRobot.srv
  srv/InjectFault.srv
  srv/OpenArea.srv
  srv/Probe.srv
  DEPENDENCIES action_msgs builtin_interfaces geometry_msgs std_msgs
)

# The generator has installed a Python package of this name, so ours goes in on top of it.
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE)
# install() takes two files with the same time stamp for the same, and would keep the empty one.
install(CODE "execute_process(COMMAND \"${CMAKE_COMMAND}\" -E copy_if_different
  \"${PROJECT_SOURCE_DIR}/${PROJECT_NAME}/__init__.py\"
  \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${PYTHON_INSTALL_DIR}/${PROJECT_NAME}/__init__.py\")")

foreach(node agent clock controller display lidar planner simulator watchdog)
  configure_file(resource/node.py.in nodes/${node} @ONLY)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/nodes/${node} DESTINATION lib/${PROJECT_NAME})
endforeach()
configure_file(resource/mrp.py.in nodes/mrp @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/nodes/mrp DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
