warren_tool(lamport-site Warren::site)
