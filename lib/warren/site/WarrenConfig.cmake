# find_package(Warren) gives the target Warren::site; see warren-site(3).
include(CMakeFindDependencyMacro)
foreach(package Threads fmt OpenSSL Protobuf nlohmann_json PkgConfig)
  find_dependency(${package})
endforeach()
pkg_check_modules(RABBITMQ REQUIRED QUIET IMPORTED_TARGET librabbitmq)
include(${CMAKE_CURRENT_LIST_DIR}/WarrenTargets.cmake)
