# Stands in for Zephyr, with pump and fan as modules.
cmake_minimum_required(VERSION 3.20)
project(user C CXX)

add_library(zephyr_interface INTERFACE)
add_executable(program two_designs.cpp)
target_link_libraries(program PRIVATE zephyr_interface)

function(zephyr_include_directories folder)
    get_filename_component(folder ${folder} ABSOLUTE)
    target_include_directories(zephyr_interface INTERFACE ${folder})
endfunction()

function(zephyr_library_named name)
    add_library(${name} STATIC)
    target_link_libraries(${name} PUBLIC zephyr_interface)
    target_link_libraries(program PRIVATE ${name})
    set(library ${name} PARENT_SCOPE)
endfunction()

function(zephyr_library_sources)
    target_sources(${library} PRIVATE ${ARGN})
endfunction()

# A module's name is its build folder, so two modules cannot share one.
foreach(module pump fan)
    file(READ ${module}/zephyr/module.yml manifest)
    if(NOT manifest MATCHES "^name: ([a-z0-9_-]+)\nbuild:\n  cmake: ([a-z.]+)\n$")
        message(FATAL_ERROR "module.yml is not of the form that this stand-in reads")
    endif()
    add_subdirectory(${module}/${CMAKE_MATCH_2} modules/${CMAKE_MATCH_1})
endforeach()
