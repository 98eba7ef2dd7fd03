# JetPack 6 with ROS 2 Humble. From the repository's root:
#   docker build -f config/jetson/Dockerfile -t multi_robot_planner .
# The base image must match the host's L4T major version (36).
ARG BASE=dustynv/ros:humble-ros-base-l4t-r36.3.0
FROM ${BASE}
SHELL ["/bin/bash", "-c"]

COPY . /fleet/src/multi_robot_planner
WORKDIR /fleet

# Humble's binaries need NumPy 1.x, and CuPy 14 needs NumPy 2. The base image points pip at an
# index of its own, so name PyPI. Only the libraries are kept; colcon installs the package.
RUN python3 -m pip install --index-url https://pypi.org/simple --upgrade pip \
 && python3 -m pip install --index-url https://pypi.org/simple \
      "numpy<2" "cupy-cuda12x<14" ./src/multi_robot_planner \
 && python3 -m pip uninstall --yes multi_robot_planner
RUN /ros_entrypoint.sh colcon build --packages-select multi_robot_planner

# Mount a volume here, so that the kernels are compiled only once.
ENV NUMBA_CACHE_DIR=/cache/numba CUPY_CACHE_DIR=/cache/cupy
ENTRYPOINT ["/ros_entrypoint.sh", "bash", "-c", "source /fleet/install/local_setup.bash && exec \"$@\"", "--"]
CMD ["python3", "-m", "multi_robot_planner", "doctor"]
