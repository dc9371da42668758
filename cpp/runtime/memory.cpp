#include "runtime/memory.hpp"

namespace obsfilt {
namespace {

MemoryCheck memory_check = nullptr;

}  // namespace

void set_memory_check(MemoryCheck check) { memory_check = check; }

void require_memory(double bytes, const std::string& what, const char* advice) {
  if (bytes > kAlwaysAvailable && memory_check != nullptr) memory_check(bytes, what, advice);
}

std::string with_commas(long long count) {
  std::string digits = std::to_string(count);
  for (int place = int(digits.size()) - 3; place > 0; place -= 3) digits.insert(place, 1, ',');
  return digits;
}

}  // namespace obsfilt
