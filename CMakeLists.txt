cmake_minimum_required(VERSION 3.22)
project(Warren VERSION 0.1.0 LANGUAGES CXX)

option(WARREN_TESTS "Build the unit and simulation tests" ON)
option(WARREN_FUZZ "Build the libFuzzer targets (needs clang)" OFF)
set(WARREN_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize=")
# Most of a small file's compile time is its headers, so a target is compiled as one file.
option(CMAKE_UNITY_BUILD "Compile each target as one file" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_FLAGS_RELEASE -O2)
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
# Warren::site and all below it may be linked into a user's shared library.
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-ffunction-sections -fdata-sections -fno-semantic-interposition)
add_link_options(-Wl,--as-needed -Wl,--gc-sections)
if(WARREN_SANITIZE)
  add_compile_options(-fsanitize=${WARREN_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${WARREN_SANITIZE})
endif()
find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE})
endif()

include(GNUInstallDirs)
find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(OpenSSL REQUIRED)
find_package(Protobuf REQUIRED)
find_package(PkgConfig REQUIRED)

# pkg-config takes seconds over gRPC's dependencies, and CMake's own module would ask it a dozen times.
if(NOT WARREN_GRPC_LIBRARIES)
  execute_process(COMMAND ${PKG_CONFIG_EXECUTABLE} --libs grpc++ OUTPUT_VARIABLE flags COMMAND_ERROR_IS_FATAL ANY)
  separate_arguments(flags UNIX_COMMAND ${flags})
  list(REMOVE_DUPLICATES flags)
  set(WARREN_GRPC_LIBRARIES ${flags} CACHE STRING "Linker flags for gRPC")
endif()

# Under sanitizers, optimising takes longer than it saves, except where the simulations spend their time.
function(warren_optimise_for_simulation target)
  if(WARREN_SANITIZE)
    target_compile_options(${target} PRIVATE -O1)
  endif()
endfunction()

function(warren_strict target)
  # Designated initialisers leave out the fields that keep their defaults.
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wconversion -Werror -Wno-missing-field-initializers)
endfunction()

function(warren_sources result)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  set(${result} ${sources} PARENT_SCOPE)
endfunction()

file(GLOB_RECURSE layered CONFIGURE_DEPENDS lib/*.h lib/*.cpp tools/*.h tools/*.cpp)
add_custom_command(OUTPUT layers.checked DEPENDS ${layered} .ci/layers COMMENT "Checking the includes"
  COMMAND ${PROJECT_SOURCE_DIR}/.ci/layers COMMAND ${CMAKE_COMMAND} -E touch layers.checked)
add_custom_target(layers DEPENDS layers.checked)

# The sources of this folder, less any main.cpp, as a static library.
function(warren_static target includes)
  warren_sources(sources)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(${target} STATIC ${sources})
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${includes}>)
  target_link_libraries(${target} PUBLIC ${ARGN})
  add_dependencies(${target} layers)
  warren_strict(${target})
endfunction()

# warren_library(NAME [LIBRARY...]): lib/warren/NAME as the target Warren::NAME.
function(warren_library name)
  warren_static(warren_${name} ${PROJECT_SOURCE_DIR}/lib ${ARGN})
  add_library(Warren::${name} ALIAS warren_${name})
  set_target_properties(warren_${name} PROPERTIES EXPORT_NAME ${name})
endfunction()

# warren_tool(NAME [LIBRARY...]): tools/NAME as bin/NAME, on the library Tool::NAME that tests link too.
function(warren_tool name)
  warren_static(${name}-core ${CMAKE_CURRENT_SOURCE_DIR} ${ARGN})
  add_library(Tool::${name} ALIAS ${name}-core)
  add_executable(${name} main.cpp ${PROJECT_SOURCE_DIR}/tools/standard_descriptors.cpp)
  target_link_libraries(${name} PRIVATE ${name}-core)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
  warren_strict(${name})
  install(TARGETS ${name})
endfunction()

# warren_test(NAME LIBRARY...): this folder as the GoogleTest program tests/bin/NAME.
function(warren_test name)
  warren_sources(sources)
  warren_program(${name} unit-tests SOURCES ${sources} LIBRARIES ${ARGN} GTest::gtest_main)
  target_include_directories(${name} PRIVATE . ${PROJECT_SOURCE_DIR}/tests)
  if(CMAKE_CURRENT_SOURCE_DIR MATCHES /tests/sim/)
    warren_optimise_for_simulation(${name})
  endif()
  add_test(NAME ${name} COMMAND ${name} --gtest_brief=1 WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${name} PROPERTIES LABELS unit TIMEOUT 900)
endfunction()

# warren_program(NAME GROUP SOURCES file... [LIBRARIES library...]): a program that is not installed,
# as tests/bin/NAME. The target GROUP builds it.
function(warren_program name group)
  cmake_parse_arguments(ARG "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} EXCLUDE_FROM_ALL ${ARG_SOURCES})
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
  add_dependencies(${group} ${name})
endfunction()

# warren_fuzzer(NAME SOURCE LIBRARY...): a libFuzzer target, as tests/bin/NAME.
function(warren_fuzzer name source)
  if(WARREN_FUZZ)
    warren_program(${name} fuzzers SOURCES ${source} LIBRARIES ${ARGN})
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
  endif()
endfunction()

function(warren_add_folders)
  list(TRANSFORM ARGN APPEND /CMakeLists.txt)
  file(GLOB lists CONFIGURE_DEPENDS ${ARGN})
  foreach(list IN LISTS lists)
    get_filename_component(folder ${list} DIRECTORY)
    add_subdirectory(${folder})
  endforeach()
endfunction()

warren_add_folders(lib/warren/* tools/* man)
if(WARREN_TESTS)
  enable_testing()
  find_package(GTest REQUIRED)
  foreach(group unit-tests e2e-programs bench-programs fuzzers)
    add_custom_target(${group})
  endforeach()
  warren_add_folders(tests/e2e tests/faults tests/unit/* tests/sim/* tests/bench/* tests/fuzz/* examples/*)
endif()

set(doc_folder ${CMAKE_INSTALL_DATADIR}/doc/warren)
install(FILES README.md DESTINATION ${doc_folder})
install(FILES LICENSE DESTINATION ${doc_folder} RENAME copyright)
install(DIRECTORY examples DESTINATION ${doc_folder} USE_SOURCE_PERMISSIONS PATTERN CMakeLists.txt EXCLUDE)
# Not CMAKE_INSTALL_LIBDIR, where systemd does not look.
install(DIRECTORY examples/systemd/ DESTINATION lib/systemd/system)
install(FILES packaging/warren.conf DESTINATION lib/sysusers.d)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME warren)
set(CPACK_PACKAGE_CONTACT "The Warren authors")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "batches, locks, leaders, chat and orders for scripts on many machines")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "Six small tools that speak JSON lines, over RabbitMQ or among themselves.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_SOURCE_DIR}/packaging/postinst)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "rabbitmq-server, jq, openssl, bubblewrap")
# For programs that build against Warren::site.
string(APPEND CPACK_DEBIAN_PACKAGE_SUGGESTS
  ", pkgconf, libfmt-dev, libprotobuf-dev, librabbitmq-dev, libssl-dev, nlohmann-json3-dev")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
include(CPack)
