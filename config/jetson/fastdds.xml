<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS on Wi-Fi, for every machine: datagrams that fit one frame, and buffers that hold a whole plan. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>wifi</transport_id>
      <type>UDPv4</type>
      <sendBufferSize>1048576</sendBufferSize>
      <receiveBufferSize>4194304</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="fleet" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>wifi</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <!-- Each node announces itself to every other, which is most of an idle fleet's traffic. -->
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>8</sec></leaseAnnouncement>
          <leaseDuration><sec>60</sec></leaseDuration>
        </discovery_config>
      </builtin>
      <propertiesPolicy>
        <properties>
          <!-- This limits only what is sent. A transport's maxMessageSize would also drop the
               larger datagrams of a machine that lacks this file. -->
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
