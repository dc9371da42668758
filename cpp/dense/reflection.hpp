// Householder reflections, by LAPACK.
#pragma once

#include <utility>

#include "dense/lapack.hpp"
#include "dense/matrix.hpp"

namespace obsfilt {

// I - factor v v' with v[0] = 1, which maps a given vector to `image` times the first axis.
struct Reflection {
  explicit Reflection(Vector from) : v(std::move(from)), image(v[0]) {
    static const lapack::Routine dlarfg("dlarfg");
    const int size = v.size(), one = 1;
    dlarfg(&size, &image, v.data() + 1, &one, &factor);
    v[0] = 1;
  }

  void apply(const char* side, Ref block, Vector& work) const {
    if (factor == 0 || block.size() == 0) return;
    static const lapack::Routine dlarf("dlarf");
    const int rows = block.rows(), columns = block.cols(), one = 1, lda = lapack::leading(block);
    dlarf(side, &rows, &columns, v.data(), &one, &factor, block.data(), &lda, work.data());
  }

  Vector v;
  double image;
  double factor = 0;
};

}  // namespace obsfilt
