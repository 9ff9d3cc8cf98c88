warren_tool(broker-worker Warren::task)
