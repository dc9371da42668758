// BLAS and LAPACK, borrowed at run time from SciPy so that there is nothing to link.
#pragma once

#include <string>
#include <type_traits>

namespace obsfilt::lapack {

void provide(const std::string& name, void* address);

// A routine by name, called with Fortran's arguments, all by address and with `int` sizes:
//
//   static const lapack::Routine dpotrf("dpotrf");
//   dpotrf("L", &n, a, &n, &info);
class Routine {
 public:
  explicit Routine(const char* name);

  template <class... Arguments>
  void operator()(Arguments... arguments) const {
    static_assert((std::is_pointer_v<Arguments> && ...), "LAPACK takes every argument by address");
    static_assert(
        (!std::is_same_v<std::remove_cv_t<std::remove_pointer_t<Arguments>>, long> && ...),
        "LAPACK's sizes are int, not Index");
    reinterpret_cast<void (*)(Arguments...)>(address_)(arguments...);
  }

 private:
  void* address_;
};

// The leading dimension of an Eigen matrix or block; LAPACK refuses 0 even for an empty one.
template <class Dense>
int leading(const Dense& matrix) {
  return matrix.outerStride() > 1 ? static_cast<int>(matrix.outerStride()) : 1;
}

}  // namespace obsfilt::lapack
