<?xml version="1.0" encoding="UTF-8"?>
<!-- Maintained in Zürich. -->
<dds>
  <configuration_variables>
    <value><element><name>PLANT_LOGGERS</name><value>2</value></element></value>
  </configuration_variables>
  <qos_library name="Plant">
    <qos_profile name="Base" base_name="BuiltinQosLib::Generic.StrictReliable">
      <participant_qos><transport_builtin><mask>$(PLANT_TRANSPORTS)</mask></transport_builtin></participant_qos>
      <datawriter_qos topic_filter="readings">
        <durability><kind>DDS_PERSISTENT_DURABILITY_QOS</kind><writer_depth>2</writer_depth></durability>
        <durability_service>
          <history_depth>5</history_depth>
          <max_samples>0x3e8</max_samples>
          <max_instances>LENGTH_UNLIMITED</max_instances>
          <service_cleanup_delay><sec>DURATION_INFINITE_SEC</sec><nanosec>DURATION_INFINITE_NSEC</nanosec></service_cleanup_delay>
        </durability_service>
        <destination_order><kind>BY_SOURCE_TIMESTAMP_DESTINATIONORDER_QOS</kind></destination_order>
        <deadline><period><sec>1</sec></period></deadline>
      </datawriter_qos>
    </qos_profile>
    <qos_profile name="Site" base_name="Base" is_default_qos="true">
      <datawriter_qos topic_filter="readings">
        <availability>
          <enable_required_subscriptions>true</enable_required_subscriptions>
          <required_matched_endpoint_groups>
            <element><role_name>logger</role_name><quorum_count>$(PLANT_LOGGERS)</quorum_count></element>
          </required_matched_endpoint_groups>
        </availability>
        <deadline><period><sec>DURATION_ZERO_SEC</sec><nanosec>500000000</nanosec></period></deadline>
        <batch><enable>true</enable></batch>
      </datawriter_qos>
      <datareader_qos topic_filter="Küche/*">
        <availability>
          <max_data_availability_waiting_time><sec>2</sec></max_data_availability_waiting_time>
          <max_endpoint_availability_waiting_time><sec>DURATION_AUTO_SEC</sec></max_endpoint_availability_waiting_time>
          <required_matched_endpoint_groups>
            <element><role_name>relay</role_name><quorum_count>2</quorum_count></element>
          </required_matched_endpoint_groups>
        </availability>
      </datareader_qos>
    </qos_profile>
  </qos_library>
  <persistence_service name="Store">
    <participant domain_id="7">
      <durable_subscriptions>
        <element><role_name>audit</role_name><topic_name>alarms</topic_name></element>
      </durable_subscriptions>
      <persistence_group filter="alarms">
        <datawriter_qos base_name="BuiltinQosLib::Generic.KeepLastReliable.Transient">
          <publication_name><role_name>store</role_name></publication_name>
        </datawriter_qos>
      </persistence_group>
    </participant>
  </persistence_service>
</dds>
