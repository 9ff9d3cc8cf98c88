warren_test(unit-formats Tool::courier-node Warren::site Warren::mesh Warren::task Warren::lock_proto
  Warren::task_rabbit_proto)
