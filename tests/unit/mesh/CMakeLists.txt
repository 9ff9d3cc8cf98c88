warren_test(mesh-unit SOURCES tools/election-probe/survey.cpp LIBRARIES Warren::mesh)
