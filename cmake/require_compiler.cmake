# Stops at once on a compiler that would otherwise fail minutes into the build.
set(least_GNU 11)
set(least_Clang 14)
set(least_AppleClang 14)
string(CONCAT requirement
  "obsfilt needs GCC ${least_GNU} or Clang ${least_Clang}, or later, on a POSIX system (on Windows, use WSL). "
  "Choose a compiler with the variable CXX, as in: CXX=g++-12 pip install .")
set(compiler "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION} on ${CMAKE_SYSTEM_NAME}")

# The core is written with GCC's vector extensions, which MSVC lacks.
set(least "${least_${CMAKE_CXX_COMPILER_ID}}")
if(CMAKE_SYSTEM_NAME STREQUAL "Windows" OR NOT least OR CMAKE_CXX_COMPILER_VERSION VERSION_LESS least)
  message(FATAL_ERROR "Unsupported compiler: ${compiler}.\n${requirement}")
endif()

# Clang borrows the system's standard library, which can be older than itself.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles([[
  #include <bit>
  #include <charconv>
  #include <numbers>
  int main() {
    char text[32];
    return std::to_chars(text, text + std::bit_ceil(31u), std::numbers::pi).ptr == text;
  }
]] OBSFILT_HAS_CXX20_LIBRARY)
if(NOT OBSFILT_HAS_CXX20_LIBRARY)
  unset(OBSFILT_HAS_CXX20_LIBRARY CACHE)
  message(FATAL_ERROR
    "The standard library of ${compiler} lacks <bit>, <numbers> or std::to_chars for doubles. "
    "obsfilt needs libstdc++ 11 or libc++ 14, or later; on macOS, a deployment target of 13.3.")
endif()
