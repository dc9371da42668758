// Whether a matrix is stable by a wide margin. The verdict on closer poles is `is_stable`.
#pragma once

#include "equations/measures.hpp"

namespace obsfilt::certificate {

bool is_clearly_stable(const Dense& a, bool discrete);

}  // namespace obsfilt::certificate
