// The inverse of a large real matrix in which far peaks barely couple.
//
// With the peaks in the order of their frequencies, most tiles of L and of L^-H are tiny. A product
// of two such tiles is formed in single precision, at twice the rate, and all else in double. The
// error that this adds to each variance is bounded afterwards; docs/mathematics.md has the formula.
#pragma once

#include <optional>

#include "cholesky.hpp"
#include "problem.hpp"

namespace spinbound {

// The problem in that order, if it is one for FarField.
std::optional<Problem> sorted_by_frequency(const Problem& problem, const double* theta);

class FarField final : Updater {
 public:
  // As StripMatrix::invert; `reach` is Experiment::reach. Returns false, with the matrix spoilt, if
  // the bound on the error is too large.
  bool invert(StripMatrix<RealColumn>& matrix, const std::vector<Index>& reach, double least_pivot);

  std::size_t bytes() const { return singles_.capacity() * sizeof(Singles); }

 private:
  static constexpr Index kStrip = RealColumn::kRows, kSide = 2 * kStrip;  // of a tile
  struct alignas(sizeof(Pack)) Singles {                                  // a column of a tile
    float at[kSide];
  };
  // A row of tiles of L, which are left of the diagonal, or of L^-H, which are right of it.
  struct Half {
    Index judged = 0;            // the first tile that `judge` has not seen
    double units[kSide] = {};    // in which the singles are
    double limits[kSide] = {};   // on the sum of squares of each row of a tiny tile, in those units
    double squares[kSide] = {};  // of all tiny tiles
  };

  bool is_sparse() const;
  bool prepare(const std::vector<Index>& reach);
  void judge(Index row, bool of_inverse, Index end);
  void update(const Update& step) override;
  void subtract_singles(Index row, const Update& step, Index left, Index right);
  bool is_accurate() const;

  StripMatrix<RealColumn>* matrix_ = nullptr;
  Index tiles_ = 0;                                   // in a row
  std::vector<std::array<Half, 2>> rows_;             // (tiles): of L, and of L^-H
  Table<char> tiny_;                                  // (tiles, tiles)
  std::vector<Singles, Untouched<Singles>> singles_;  // (tiles, columns)
};

}  // namespace spinbound
