cmake_minimum_required(VERSION 3.18...4.1)

file(STRINGS "${CMAKE_CURRENT_LIST_DIR}/pyproject.toml" psrk_version REGEX "^version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" psrk_version "${psrk_version}")
project(psrk VERSION ${psrk_version} LANGUAGES CXX)

option(PSRK_PYTHON "Build the Python module, as pip always does" OFF)
option(PSRK_TESTS "Build the C++ tests" OFF)

add_library(psrk INTERFACE)
add_library(psrk::psrk ALIAS psrk)
target_compile_features(psrk INTERFACE cxx_std_17)
target_include_directories(psrk INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)

# The wheel is a prefix of its own: psrk/include and psrk/share/cmake/psrk.
if(SKBUILD)
  set(psrk_prefix psrk/)
endif()
include(CMakePackageConfigHelpers)
write_basic_package_version_file(psrkConfigVersion.cmake
  COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(TARGETS psrk EXPORT psrk INCLUDES DESTINATION ${psrk_prefix}include)
install(DIRECTORY cpp/include/psrk DESTINATION ${psrk_prefix}include)
install(EXPORT psrk FILE psrkConfig.cmake NAMESPACE psrk::
  DESTINATION ${psrk_prefix}share/cmake/psrk)
install(FILES ${PROJECT_BINARY_DIR}/psrkConfigVersion.cmake
  DESTINATION ${psrk_prefix}share/cmake/psrk)

if(PSRK_PYTHON OR SKBUILD)
  include(extern/pybind11.cmake)
  add_subdirectory(cpp/bindings)
endif()

if(PSRK_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
