#include "dense/lapack.hpp"

#include <stdexcept>
#include <unordered_map>

namespace obsfilt::lapack {
namespace {

std::unordered_map<std::string, void*>& addresses() {
  static std::unordered_map<std::string, void*> all;
  return all;
}

}  // namespace

void provide(const std::string& name, void* address) { addresses().emplace(name, address); }

Routine::Routine(const char* name) {
  const auto found = addresses().find(name);
  if (found == addresses().end()) {
    throw std::runtime_error(std::string("this SciPy does not provide LAPACK's ") + name);
  }
  address_ = found->second;
}

}  // namespace obsfilt::lapack
