find_package(nlohmann_json REQUIRED)
warren_library(site Warren::amqp nlohmann_json::nlohmann_json)
target_link_libraries(warren_site PRIVATE Warren::lock_proto)
target_compile_features(warren_site PUBLIC cxx_std_20)

install(TARGETS warren_site warren_lock_proto warren_amqp warren_io warren_algo EXPORT WarrenTargets
  ARCHIVE DESTINATION ${CMAKE_INSTALL_LIBDIR}/warren INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES site.h monitor.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/warren/site)

include(CMakePackageConfigHelpers)
write_basic_package_version_file(WarrenConfigVersion.cmake COMPATIBILITY SameMinorVersion)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/Warren)
install(EXPORT WarrenTargets NAMESPACE Warren:: DESTINATION ${package_folder})
install(FILES WarrenConfig.cmake ${CMAKE_CURRENT_BINARY_DIR}/WarrenConfigVersion.cmake
  DESTINATION ${package_folder})
