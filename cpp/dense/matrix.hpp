// The core's matrix types. Eigen gives storage, blocks and entrywise arithmetic; products and
// factorizations come from product.hpp and decompositions.hpp, which are compiled only once.
#pragma once

#include <Eigen/Core>
#include <limits>

namespace obsfilt {

using Index = Eigen::Index;
using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using ComplexVector = Eigen::VectorXcd;
using RowMajorMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Ref = Eigen::Ref<Matrix>;
using ConstRef = Eigen::Ref<const Matrix>;

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

}  // namespace obsfilt
