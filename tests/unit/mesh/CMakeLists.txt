warren_test(unit-mesh SOURCES tools/election-probe/survey.cpp LIBRARIES Warren::mesh)
