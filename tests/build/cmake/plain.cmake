# A project that has not enabled C.
cmake_minimum_required(VERSION 3.13)
project(user CXX)

add_subdirectory(pump)
add_subdirectory(fan)
add_executable(program two_designs.cpp)
target_link_libraries(program PRIVATE dualrate-pump dualrate-fan)
