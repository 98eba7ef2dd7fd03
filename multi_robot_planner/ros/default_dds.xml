<?xml version="1.0" encoding="UTF-8"?>
<!-- For a node that is given no Fast DDS profile. It adds no transport, which could reach further than ROS is told to. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="fleet" is_default_profile="true">
    <rtps>
      <!-- Each node announces itself to every other, which is most of an idle fleet's traffic. -->
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>8</sec></leaseAnnouncement>
          <leaseDuration><sec>60</sec></leaseDuration>
        </discovery_config>
      </builtin>
      <propertiesPolicy>
        <properties>
          <!-- One lost frame then costs one datagram, and not a whole plan. -->
          <property>
            <name>fastdds.max_message_size</name>
            <value>1400</value>
          </property>
          <!-- Fast DDS 3.2 can crash in its look-up of remote types, which ROS 2 does not need. -->
          <property>
            <name>fastdds.type_propagation</name>
            <value>disabled</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
