# Every key. Maintained in Zürich.
allow: [10.0.0.0/24, "fd00::7"]
required:
  - {role: /recorder}
topics:
  - name: readings
    required:
      - {role: logger, quorum: 2}
      - {role: audit, match: {host: 10.0.0.7, process: audit*}, allow: [10.0.0.7]}
    leading_members: [key uint32]
    strict: true
    catch_up_rate: 500
    durability: {kind: persistent, writer_depth: 2, service_cleanup_delay: 1m}
    history: {kind: keep_last, depth: 5}
    resource_limits:
      max_samples: 1000
      max_instances: 100
      max_samples_per_instance: 10
      max_bytes: 1.5GiB
      when_full: drop_oldest
      instance_replacement: replace_oldest
    destination_order: {kind: by_source_timestamp, writer_tolerance: 0s, reader_tolerance: 5s}
    deadline: {period: 500ms}
    lifespan: {duration: 1h}
  - name: Küche/*
    availability:
      max_data_availability_waiting_time: 2s
      max_endpoint_availability_waiting_time: infinite
      required_matched_endpoint_groups: [{role: relay, quorum: 2}]
    share: {modulo: 2, remainder: 1}
    relay: {from: [edge-*], role: hub, only: true}
    writer_role: relay
