# Stands in for ESP-IDF. pump is a component, and fan is a subdirectory of the component main.
cmake_minimum_required(VERSION 3.16)
project(user C CXX)
set(ESP_PLATFORM 1)
set(COMPONENT_DIR ${CMAKE_SOURCE_DIR}/pump)

# ESP-IDF first reads each component in script mode, where project and add_library are errors.
file(WRITE ${CMAKE_BINARY_DIR}/first_pass.cmake [[
macro(idf_component_register)
    set(registered 1)
    return()
endmacro()
include(${COMPONENT_DIR}/CMakeLists.txt)
if(NOT registered)
    message(FATAL_ERROR "no component was registered")
endif()
]])
execute_process(
    COMMAND ${CMAKE_COMMAND} -DESP_PLATFORM=1 -DCOMPONENT_DIR=${COMPONENT_DIR} -P ${CMAKE_BINARY_DIR}/first_pass.cmake
    RESULT_VARIABLE failed
)
if(failed)
    message(FATAL_ERROR "the first pass failed")
endif()

function(idf_component_register)
    cmake_parse_arguments(given "" "" "SRCS;INCLUDE_DIRS" ${ARGN})
    get_filename_component(name ${COMPONENT_DIR} NAME)
    add_library(idf_${name} STATIC ${given_SRCS})
    target_include_directories(idf_${name} PUBLIC ${given_INCLUDE_DIRS})
endfunction()
add_subdirectory(pump)

set(COMPONENT_DIR ${CMAKE_SOURCE_DIR}/main)
add_subdirectory(fan)
add_executable(program two_designs.cpp)
target_link_libraries(program PRIVATE idf_pump dualrate-fan)
