warren_test(unit-courier Tool::courier-node)
