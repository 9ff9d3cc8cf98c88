warren_library(algo)
