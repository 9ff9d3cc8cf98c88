warren_tool(election-probe Warren::mesh)
