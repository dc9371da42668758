cmake_minimum_required(VERSION 3.20)
project(obsfilt LANGUAGES CXX)

option(OBSFILT_WERROR "Treat compiler warnings as errors" OFF)
option(OBSFILT_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
set(OBSFILT_EIGEN_DIR "" CACHE PATH "A local copy of Eigen's headers, for offline builds")
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(OBSFILT_INSTRUCTION_SETS baseline avx2 CACHE STRING "The builds of the core to make")
else()
  set(OBSFILT_INSTRUCTION_SETS baseline CACHE STRING "The builds of the core to make")
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
include(cmake/require_compiler.cmake)

if(CMAKE_CROSSCOMPILING)
  find_package(Python REQUIRED COMPONENTS Development.Module)
else()
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
endif()
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
if(OBSFILT_EIGEN_DIR)
  add_library(Eigen3::Eigen INTERFACE IMPORTED)
  target_include_directories(Eigen3::Eigen INTERFACE ${OBSFILT_EIGEN_DIR})
else()
  find_package(Eigen3 3.4 CONFIG REQUIRED PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpp/*.cpp)
file(GLOB bindings CONFIGURE_DEPENDS cpp/bindings/*.cpp)
list(REMOVE_ITEM sources ${bindings})
list(FILTER bindings EXCLUDE REGEX "/cpu.cpp$")

# These steps only call the dense routines, so one lightly optimized build serves every module.
file(GLOB steps CONFIGURE_DEPENDS
  cpp/certificate/*.cpp cpp/design/*.cpp cpp/model/*.cpp cpp/structure/*.cpp)
list(FILTER steps EXCLUDE REGEX "/(balanced|covariances|invariants|resolvent|responses).cpp$")
foreach(name choice fictitious_noise lagged_problem limit lower_bounds natural_sizes noise_zeros)
  list(APPEND steps ${CMAKE_CURRENT_SOURCE_DIR}/cpp/gains/${name}.cpp)
endforeach()
list(REMOVE_ITEM sources ${steps})

# The files of a folder are compiled as one, which instantiates Eigen's templates once.
foreach(source IN LISTS sources steps)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(GET folder FILENAME folder)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
endforeach()
# These two open the namespace of tiles, whose names the others would meet.
set_source_files_properties(cpp/equations/lyapunov_doubling.cpp cpp/equations/riccati_doubling.cpp
  PROPERTIES UNITY_GROUP doubling)
# A compiler cache does better without joined files.
if(NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_UNITY_BUILD ON)
endif()

add_compile_options(-Wall -Wextra -fno-math-errno $<$<BOOL:${OBSFILT_WERROR}>:-Werror>)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  # Its notes on linking with code from before GCC 10 do not apply to internal functions.
  add_compile_options(-Wno-psabi)
endif()
if(OBSFILT_SANITIZE)
  add_compile_options(-O1 -g1 -UNDEBUG -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

Python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/cpu.cpp)
install(TARGETS _cpu DESTINATION obsfilt/_core)

add_library(steps OBJECT ${steps})
set_target_properties(steps PROPERTIES POSITION_INDEPENDENT_CODE ON UNITY_BUILD_MODE GROUP)
target_include_directories(steps PRIVATE cpp)
target_compile_definitions(steps PRIVATE OBSFILT_ANY_INSTRUCTION_SET)
if(NOT OBSFILT_SANITIZE)
  target_compile_options(steps PRIVATE -O1)
endif()

# One module per instruction set, so that inline code built for one is never linked into another.
foreach(set IN LISTS OBSFILT_INSTRUCTION_SETS)
  add_library(core_${set} OBJECT ${sources})
  set_target_properties(core_${set} PROPERTIES POSITION_INDEPENDENT_CODE ON UNITY_BUILD_MODE GROUP)
  target_include_directories(core_${set} PUBLIC cpp)
  target_link_libraries(core_${set} PUBLIC Eigen3::Eigen Threads::Threads)
  target_compile_definitions(core_${set} PUBLIC EIGEN_MPL2_ONLY)
  if(set STREQUAL avx2)
    target_compile_options(core_${set} PUBLIC -mavx2 -mfma)
  endif()

  # The bindings are one unit, which instantiates pybind11 once, and hold no loops worth more than -O1.
  pybind11_add_module(_${set} NO_EXTRAS ${bindings})
  set_target_properties(_${set} PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(_${set} PRIVATE -O1)
  target_compile_definitions(_${set} PRIVATE OBSFILT_MODULE=_${set})
  target_link_libraries(_${set} PRIVATE core_${set} steps)
  install(TARGETS _${set} DESTINATION obsfilt/_core)
endforeach()
