<?xml version="1.0" encoding="UTF-8"?>
<!-- SROS 2 policy. Copy the last enclave for each robot, with its name and its MAVROS tgt_system
     in place of cf1 and uas1. Give its drivers the same enclave. -->
<policy version="0.2.0">
  <enclaves>
    <enclave path="/ground">
      <profiles>
        <profile ns="/" node="planner">
          <topics publish="ALLOW">
            <topic>/*/trajectory</topic>
            <topic>/*/right_of_way</topic>
            <topic>/*/beacon</topic>
            <topic>/fleet/clear_halt</topic>
            <topic>/*/multi_dof_trajectory</topic>
            <topic>/*/path</topic>
            <topic>/fleet/tube</topic>
            <topic>/fleet/halt</topic>
            <topic>/fleet/obstacle_epoch</topic>
            <topic>/fleet/mission</topic>
            <topic>/fleet/points</topic>
            <topic>/fleet/markers</topic>
            <topic>/fleet/robot_markers</topic>
            <topic>/goal_pose</topic>
            <topic>/*/goal_pose</topic>
            <topic>/diagnostics</topic>
            <topic>/tf</topic>
            <topic>/rosout</topic>
            <topic>/parameter_events</topic>
          </topics>
          <topics subscribe="ALLOW">
            <topic>/*</topic>
          </topics>
          <services reply="ALLOW" request="ALLOW">
            <service>/*</service>
          </services>
          <actions call="ALLOW" execute="ALLOW">
            <action>/fleet/job</action>
            <action>/fleet/plan</action>
          </actions>
        </profile>
      </profiles>
    </enclave>
    <enclave path="/cf1">
      <profiles>
        <profile ns="/cf1" node="controller">
          <topics publish="ALLOW">
            <topic>/cf1/*</topic>
            <topic>/fleet/status</topic>
            <topic>/fleet/points</topic>
            <topic>/uas1/mavlink_source</topic>
            <topic>/uas1/mavlink_sink</topic>
            <topic>/tf</topic>
            <topic>/tf_static</topic>
            <topic>/move_base_simple/goal</topic>
            <topic>/diagnostics</topic>
            <topic>/rosout</topic>
            <topic>/parameter_events</topic>
          </topics>
          <topics subscribe="ALLOW">
            <topic>/cf1/*</topic>
            <topic>/*/negotiation</topic>
            <topic>/*/negotiation/cf1</topic>
            <topic>/*/neighbour_status</topic>
            <topic>/fleet/clear_halt</topic>
            <topic>/vrpn_mocap/cf1/pose</topic>
            <topic>/fleet/status</topic>
            <topic>/fleet/tube</topic>
            <topic>/fleet/halt</topic>
            <topic>/fleet/obstacle_epoch</topic>
            <topic>/uas1/mavlink_source</topic>
            <topic>/uas1/mavlink_sink</topic>
            <topic>/tf</topic>
            <topic>/tf_static</topic>
            <topic>/move_base_simple/goal</topic>
            <topic>/parameter_events</topic>
          </topics>
          <services reply="ALLOW" request="ALLOW">
            <service>/cf1/*</service>
          </services>
        </profile>
      </profiles>
    </enclave>
  </enclaves>
</policy>
