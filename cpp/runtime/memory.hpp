// Requests for memory are checked before anything is allocated.
#pragma once

#include <string>

namespace obsfilt {

using MemoryCheck = void (*)(double bytes, const std::string& what, const char* advice);

// Installs the function that throws if the process cannot get so many bytes.
void set_memory_check(MemoryCheck check);

// Smaller requests are not worth the system calls, nor the making of their words.
constexpr double kAlwaysAvailable = 0x1p26;

void require_memory(double bytes, const std::string& what, const char* advice);

// A count with commas between its thousands.
std::string with_commas(long long count);

}  // namespace obsfilt
