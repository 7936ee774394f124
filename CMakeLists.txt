cmake_minimum_required(VERSION 3.18...3.31)
project(gpubpm LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 COMPONENTS Interpreter Development.Module REQUIRED)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# The driver's table lists every KERNEL in the folders' entries.cu.
file(GLOB entry_files CONFIGURE_DEPENDS kernels/*/entries.cu)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${entry_files})
foreach(entry_file IN LISTS entry_files)
  file(READ ${entry_file} text)
  string(APPEND entries "${text}")
endforeach()
string(REGEX MATCHALL "\n(BLOCK_)?KERNEL\\([a-z_]+" names "${entries}")
list(TRANSFORM names REPLACE "\n[A-Z_]+\\((.*)" "ENTRY(\\1)")
list(JOIN names "\n" names)
file(CONFIGURE OUTPUT kernel_names.inc CONTENT "${names}\n")

option(GPUBPM_STRICT "Make the compiler's warnings errors, as CI does" OFF)
if(GPUBPM_STRICT)
  # A kernel takes whole bundles of arguments, of which it may use only some.
  set(warnings -Wall -Wextra -Wshadow -Wno-unused-parameter -Werror)
endif()

nanobind_add_module(_gpubpm_cpu NB_SUPPRESS_WARNINGS kernels/cpu/module.cpp)
target_link_libraries(_gpubpm_cpu PRIVATE Threads::Threads)
target_compile_options(_gpubpm_cpu PRIVATE ${warnings})

function(add_instruction_set name)
  add_library(${name} OBJECT kernels/cpu/kernels.cpp)
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  target_include_directories(${name} PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
  target_compile_definitions(${name} PRIVATE KERNEL_TABLE=${name}_kernels)
  # Without fused multiply-adds, every instruction set gives the same bytes.
  target_compile_options(${name} PRIVATE -O3 -fno-math-errno -fno-trapping-math -ffp-contract=off -fopenmp-simd ${warnings} ${ARGN})
  target_link_libraries(_gpubpm_cpu PRIVATE ${name})
endfunction()

add_instruction_set(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_instruction_set(avx2 -mavx2)
  # GCC 12 finds an unset value in its own AVX-512 header.
  add_instruction_set(avx512 -mavx512f -mavx512vl -mavx512dq $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
  target_compile_definitions(_gpubpm_cpu PRIVATE GPUBPM_X86)
endif()

install(TARGETS _gpubpm_cpu LIBRARY DESTINATION .)
if(NOT SKBUILD_STATE STREQUAL "editable")
  install(DIRECTORY kernels/ DESTINATION gpubpm/kernels FILES_MATCHING PATTERN "*.cu" PATTERN "*.cuh" PATTERN cpu EXCLUDE)
endif()
