# The set-up and the tests on the official images. This workflow has never been run.
name: ROS 2
on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-latest
    container: ros:${{ matrix.distro }}
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/multi_robot_planner
      - name: Build a workspace as docs/install.md says
        run: |
          . /opt/ros/$ROS_DISTRO/setup.bash
          apt-get update && rosdep update
          rosdep install --from-paths src --ignore-src -y --skip-keys "rviz2 ros_gz_sim ros_gz_bridge"
          python3 -m venv --system-site-packages venv && touch venv/COLCON_IGNORE
          . venv/bin/activate
          pip install --upgrade pip
          pip install "numpy<2" ./src/multi_robot_planner
          pip uninstall -y multi_robot_planner
          colcon build
      - name: Use it from a new shell
        run: |
          . install/setup.bash
          mrp doctor
          ros2 launch multi_robot_planner sim.launch.py --show-args
      - name: Fly the demo, and test
        run: |
          . /opt/ros/$ROS_DISTRO/setup.bash
          make -C src/multi_robot_planner demo test test-flights
