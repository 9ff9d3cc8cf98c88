warren_library(mesh Warren::io Warren::mesh_proto)
