warren_tool(broker-submit Warren::task)
