# Who must get what. Every key is in /usr/share/doc/ackd/configuration.md, and the
# domain and the interface are set in /etc/default/ackd.
#
# To see what this file means:  ackd check /etc/ackd/ackd.yaml
# To apply a change:            sudo systemctl reload ackd
#
# With no topic named, ackd keeps only the data of TRANSIENT and PERSISTENT writers.

topics:
  # Hold each sample until a reader with role=logger in its USER_DATA has it.
  #- name: readings
  #  required:
  #    - {role: logger, quorum: 1}
  #  # A full topic blocks its publishers, unless it is told to drop.
  #  resource_limits: {max_bytes: 1GiB, when_full: block}

  # In ROS 2, the name of a node is a role.
  #- name: /camera/*
  #  required: [/recorder]
  #  resource_limits: {max_bytes: 4GiB, when_full: drop_oldest}

  # Give late joiners the last value of each key, also once its writer has gone.
  #- name: setpoints
  #  leading_members: [key uint32]
  #  durability: {kind: persistent, writer_depth: 1}

# RTPS has no authentication. This limits who may feed a topic or claim a role.
#allow: [127.0.0.0/8, 10.0.0.0/24]
