warren_tool(broker-submit Warren::files)
