// The core's failures. Each reaches Python as the package's error of the same name.
#pragma once

#include <stdexcept>

namespace obsfilt {

struct InputError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// No solution exists.
struct InfeasibleError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// A solution may exist, but none could be verified.
struct AccuracyError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace obsfilt
