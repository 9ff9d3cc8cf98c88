warren_library(task Warren::amqp)
target_link_libraries(warren_task PRIVATE Warren::task_rabbit_proto)
