cmake_minimum_required(VERSION 3.18)
project(henon_heiles LANGUAGES CXX)

if(PSRK_SOURCE_DIR)
  add_subdirectory(${PSRK_SOURCE_DIR} psrk)
else()
  find_package(psrk REQUIRED)
endif()

add_executable(henon_heiles henon_heiles.cpp)
target_link_libraries(henon_heiles PRIVATE psrk::psrk)
