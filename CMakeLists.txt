cmake_minimum_required(VERSION 3.20...4.1)
if(APPLE AND "$ENV{MACOSX_DEPLOYMENT_TARGET}" MATCHES "^10\\.([0-9]|1[0-2])(\\.|$)")
  message(FATAL_ERROR "aligned new needs macOS 10.13: raise MACOSX_DEPLOYMENT_TARGET")
endif()
project(spinbound LANGUAGES CXX)

# One module per vector level, chosen at import. Eigen fixes its vector width at compile time, and
# levels in one binary would let AVX code leak into shared symbols.
set(SPINBOUND_LEVELS "$ENV{SPINBOUND_LEVELS}" CACHE STRING "Levels beside baseline; all; or native")
option(SPINBOUND_OPENMP "Thread the core with OpenMP where the compiler has it" ON)
option(SPINBOUND_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF) # the kernels are compiled as one unit already
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
if(SPINBOUND_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
endif()

set(levels baseline)
set(target_cpu "${CMAKE_SYSTEM_PROCESSOR}")
if(CMAKE_OSX_ARCHITECTURES)
  set(target_cpu "${CMAKE_OSX_ARCHITECTURES}")
endif()
if(SPINBOUND_LEVELS STREQUAL "native")
  # The widest level that this CPU runs, by the probe that chooses it at import.
  file(WRITE ${CMAKE_BINARY_DIR}/probe.cpp "#include <cstdio>
    #include \"${CMAKE_SOURCE_DIR}/cpp/cpu.cpp\"
    int main() { std::fputs(spinbound::runnable_levels().back().c_str(), stdout); }")
  try_run(failed built ${CMAKE_BINARY_DIR} ${CMAKE_BINARY_DIR}/probe.cpp RUN_OUTPUT_VARIABLE widest)
  if(NOT built OR failed)
    message(FATAL_ERROR "cannot probe this CPU: name the level in SPINBOUND_LEVELS, or unset it")
  endif()
  set(levels ${widest})
elseif(SPINBOUND_LEVELS AND NOT SPINBOUND_LEVELS STREQUAL "all")
  list(APPEND levels ${SPINBOUND_LEVELS})
  list(REMOVE_DUPLICATES levels)
elseif(target_cpu MATCHES "^(x86_64|AMD64|amd64)$" AND CMAKE_SIZEOF_VOID_P EQUAL 8)
  list(APPEND levels v3 v4)
endif()

# These are the features that cpp/cpu.cpp probes for.
if(MSVC)
  set(flags /bigobj /fp:contract /utf-8)
  set(flags_v3 /arch:AVX2)
  set(flags_v4 /arch:AVX512)
else()
  set(flags -Wall -Wextra -ffp-contract=fast -fno-math-errno)
  set(flags_v3 -mavx2 -mfma)
  set(flags_v4 ${flags_v3} -mavx512f -mavx512dq -mavx512vl -mavx512bw -mavx512cd)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 reports its own AVX-512 headers as reading uninitialised values.
    list(APPEND flags_v4 -Wno-uninitialized -Wno-maybe-uninitialized)
  endif()
endif()
if(SPINBOUND_SANITIZE)
  set(sanitize -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
    -O1 -D_GLIBCXX_ASSERTIONS)
endif()

# Two units. The bindings and a problem's planning are half of the compiler's work and take little
# of the time, so they are optimised less.
# The kernels come first, so that the linker keeps their copy of what is shared.
file(GLOB kernels CONFIGURE_DEPENDS cpp/*.cpp)
file(GLOB setup CONFIGURE_DEPENDS cpp/bind_*.cpp cpp/cpu.cpp cpp/lattice.cpp cpp/module.cpp
  cpp/problem.cpp)
list(REMOVE_ITEM kernels ${setup})
foreach(unit kernels setup)
  list(TRANSFORM ${unit} REPLACE "(.+)" "#include \"\\1\"\n" OUTPUT_VARIABLE lines)
  list(JOIN lines "" text)
  file(GENERATE OUTPUT ${unit}.cpp CONTENT "${text}")
endforeach()
if(NOT MSVC)
  set_source_files_properties(${CMAKE_BINARY_DIR}/setup.cpp PROPERTIES COMPILE_OPTIONS -O1)
endif()

foreach(level IN LISTS levels)
  set(module _${level})
  pybind11_add_module(${module} ${CMAKE_BINARY_DIR}/kernels.cpp ${CMAKE_BINARY_DIR}/setup.cpp)
  target_include_directories(${module} SYSTEM PRIVATE cpp/third_party/eigen)
  target_compile_definitions(${module} PRIVATE SPINBOUND_MODULE=${module} spinbound=spinbound_${level}
    EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)
  target_compile_options(${module} PRIVATE ${flags} ${flags_${level}} ${sanitize})
  target_link_options(${module} PRIVATE ${sanitize})
  if(OpenMP_CXX_FOUND)
    target_link_libraries(${module} PRIVATE OpenMP::OpenMP_CXX)
  endif()
  install(TARGETS ${module} LIBRARY DESTINATION spinbound/_core)
endforeach()
