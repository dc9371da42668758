#include "design/loud_noise.hpp"

#include "dense/algebra.hpp"

namespace obsfilt::design {
namespace {

// A row is changed only if that leaves less than this share of its noise.
constexpr double kWorthwhile = 1e-3;

// The places among w of the noises that are far louder than the quietest.
Indices loud_noises(const PivotedQr& qr, const Dense& noise_units, double size) {
  const Dense sizes = abs(qr.diagonal);
  double quietest = kInfinity;
  for (Index k = 0; k < sizes.rows(); ++k) {
    const bool counts = sizes[k] * noise_units[qr.order[k]] > tolerances::kRank * size;
    if (counts) quietest = std::min(quietest, sizes[k]);
  }
  Index loud = 0;
  for (Index k = 0; k < sizes.rows(); ++k)
    loud += tolerances::kIndependentNoise * sizes[k] > quietest;
  return {qr.order.begin(), qr.order.begin() + loud};
}

}  // namespace

void separate_loud_noise(Table& table, const Dense& noise_units, bool feedthrough) {
  const Span w = table.w();
  if (std::min(table.constraints.rows(), w.count) < 2) return;
  const PivotedQr qr = pivoted_qr(table.constraints.cols(w) / noise_units.t());
  const Indices loud = loud_noises(qr, noise_units, table.size);
  if (loud.empty()) return;
  const Dense rows = qr.q.left(loud.size()).t() * table.constraints;
  const Dense pivots = solve(take_cols(rows.cols(w), loud), rows);

  // Gives the number of rows that it has changed.
  const auto quieten = [&](Dense& block) {
    const auto loudness = [&](const Dense& m) { return row_largest(m.cols(w) / noise_units.t()); };
    const Dense quieter = block - take_cols(block.cols(w), loud) * pivots;
    const Dense before = loudness(block), after = loudness(quieter);
    block = block.copy();
    std::size_t changed = 0;
    for (Index i = 0; i < block.rows(); ++i) {
      if (!(after[i] < kWorthwhile * before[i])) continue;
      block.row(i).assign(quieter.row(i));
      ++changed;
    }
    return changed;
  };
  quieten(table.dynamics);
  if (feedthrough) quieten(table.outputs);
  if (Dense tried = table.constraints; quieten(tried) > loud.size()) {
    table.constraints = qr.q.t() * table.constraints;
  }
}

}  // namespace obsfilt::design
