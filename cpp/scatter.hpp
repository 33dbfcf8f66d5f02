// Where the blocks of a batch's moving components go in a real matrix, whose rows they may share.
#pragma once

#include <utility>

#include "movers.hpp"

namespace spinbound {

// The blocks come in a fixed order. For each moving component: against itself, against the shared
// rows, and against each earlier component. Only the lower triangle is written.
class Scatter {
 public:
  Scatter() = default;

  template <class T>
  Scatter(const Batch<T>& batch, Index stride) {
    const StayingPart<T>& staying = batch.staying;
    const Index parts = staying.parts;
    Table<bool> reached = batch.corner.array() != 0;
    for (Index i = 0; i < staying.moving; ++i) {
      for (Index j = 0; j <= i; ++j) {
        if (reached(i, j)) constants_.emplace_back(i * stride + j, batch.corner(i, j));
      }
    }
    // A block of two components has a mirror image, and so counts twice on the diagonal.
    const auto plan = [&](Index c, const Index* columns, Index count, bool mirrored) {
      Block& block = blocks_.emplace_back();
      for (Index from = 0; from < parts * count; ++from) {
        const Index i = staying.moving_rows(c, from / count), j = columns[from % count];
        if (i == kNone || j == kNone || (!mirrored && j > i)) continue;
        const Index row = std::max(i, j), column = std::min(i, j);
        for (int times = mirrored && i == j ? 2 : 1; times > 0; --times) {
          (std::exchange(reached(row, column), true) ? block.added : block.stored)
              .push_back({static_cast<int>(from), static_cast<int>(row * stride + column)});
        }
      }
    };
    for (Index c = 0; c < staying.moving_rows.rows(); ++c) {
      plan(c, &staying.moving_rows(c, 0), parts, false);
      plan(c, staying.shared.data(), static_cast<Index>(staying.shared.size()), true);
      for (Index d = 0; d < c; ++d) plan(c, &staying.moving_rows(d, 0), parts, true);
    }
  }

  // Begins with Batch::corner. Its zeros are left to the first block that reaches them.
  SPINBOUND_INLINE void start(Pack* matrix) {
    matrix_ = matrix, next_ = 0;
    for (const auto& [to, value] : constants_) matrix[to] = value;
  }

  SPINBOUND_INLINE void add(const Pack* entries) {
    Pack* const matrix = matrix_;
    const Block& block = blocks_[next_++];
    for (const auto [from, to] : block.stored) matrix[to] = entries[from];
    for (const auto [from, to] : block.added) matrix[to] += entries[from];
  }

 private:
  struct Block {
    std::vector<std::array<int, 2>> stored, added;  // (from, to)
  };

  std::vector<std::pair<Index, double>> constants_;
  std::vector<Block> blocks_;
  Pack* matrix_ = nullptr;
  std::size_t next_ = 0;
};

}  // namespace spinbound
