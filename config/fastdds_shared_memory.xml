<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS with room for event messages. Its default shared-memory segment holds half a megabyte, so
  best-effort messages of that size are lost. UDP stays on for other computers.

  Our executables load this by themselves. The segment that matters most is the publisher's, so give it
  to the driver or bag player too:
    export FASTRTPS_DEFAULT_PROFILES_FILE=<this file>    (Humble, Jazzy)
    export FASTDDS_DEFAULT_PROFILES_FILE=<this file>     (Kilted and later)
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>cmax_shm</transport_id>
      <type>SHM</type>
      <maxMessageSize>8388608</maxMessageSize>
      <segment_size>67108864</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>cmax_udp</transport_id>
      <type>UDPv4</type>
      <!-- A slow link then loses packets, which are sent again, instead of stalling the publisher. -->
      <non_blocking_send>true</non_blocking_send>
      <!-- Room for small messages behind a large one. Linux caps these at net.core.wmem_max and rmem_max. -->
      <sendBufferSize>4194304</sendBufferSize>
      <receiveBufferSize>4194304</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="cmax" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>cmax_shm</transport_id>
        <transport_id>cmax_udp</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <!-- When the first announcements are missed, the default period would delay a match by 3 s. -->
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>1</sec><nanosec>0</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
