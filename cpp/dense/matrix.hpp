// The core's matrix types. Eigen gives storage, blocks and entrywise arithmetic; products and
// factorizations come from product.hpp and decompositions.hpp, which are compiled only once.
#pragma once

#include <Eigen/Core>

#include "runtime/limits.hpp"

namespace obsfilt {

using Index = Eigen::Index;
using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using ComplexVector = Eigen::VectorXcd;
using RowMajorMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Ref = Eigen::Ref<Matrix>;
using ConstRef = Eigen::Ref<const Matrix>;

}  // namespace obsfilt
