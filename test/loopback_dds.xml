<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS for tests and benchmarks: no multicast, no shared memory, only 127.0.0.1. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>udp_on_this_host</transport_id>
      <type>UDPv4</type>
      <!-- Bursts must survive a busy machine. Linux caps this at net.core.rmem_max. -->
      <receiveBufferSize>4194304</receiveBufferSize>
      <!-- The most processes that can find each other in one domain. -->
      <maxInitialPeersRange>10</maxInitialPeersRange>
      <interfaceWhiteList>
        <address>127.0.0.1</address>
      </interfaceWhiteList>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="imu_cal_nav_test" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>udp_on_this_host</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <!-- Naming a unicast address for discovery turns its multicast off. -->
        <metatrafficUnicastLocatorList>
          <locator>
            <udpv4>
              <address>127.0.0.1</address>
            </udpv4>
          </locator>
        </metatrafficUnicastLocatorList>
        <initialPeersList>
          <locator>
            <udpv4>
              <address>127.0.0.1</address>
            </udpv4>
          </locator>
        </initialPeersList>
      </builtin>
    </rtps>
  </participant>
</profiles>
