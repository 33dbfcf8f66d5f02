cmake_minimum_required(VERSION 3.20...4.1)
project(spinbound LANGUAGES CXX)

# One module per vector level, chosen at import. Eigen fixes its vector width at compile time, and
# levels in one binary would let AVX code leak into shared symbols.
set(SPINBOUND_LEVELS "$ENV{SPINBOUND_LEVELS}" CACHE STRING "Levels to build beside baseline")
option(SPINBOUND_OPENMP "Thread the core with OpenMP where the compiler has it" ON)
option(SPINBOUND_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF) # each module is compiled as one unit already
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
if(SPINBOUND_LEVELS)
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

foreach(level IN LISTS levels)
  set(module _${level})
  pybind11_add_module(${module} cpp/band.cpp cpp/bounds.cpp cpp/clusters.cpp cpp/cpu.cpp
    cpp/factors.cpp cpp/fisher.cpp cpp/jackknife.cpp cpp/module.cpp cpp/parallel.cpp cpp/problem.cpp
    cpp/residual.cpp cpp/sums.cpp cpp/sweep.cpp)
  target_include_directories(${module} SYSTEM PRIVATE cpp/third_party/eigen)
  target_compile_definitions(${module} PRIVATE SPINBOUND_MODULE=${module} spinbound=spinbound_${level}
    EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)
  target_compile_options(${module} PRIVATE ${flags} ${flags_${level}} ${sanitize})
  target_link_options(${module} PRIVATE ${sanitize})
  set_target_properties(${module} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  if(OpenMP_CXX_FOUND)
    target_link_libraries(${module} PRIVATE OpenMP::OpenMP_CXX)
  endif()
  install(TARGETS ${module} LIBRARY DESTINATION spinbound/_core)
endforeach()
