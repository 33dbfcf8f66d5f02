// The score and the normal matrix of each increment, of which a one-step jackknife is made.
//
// An increment is a point of one indirect axis, with all that the other axes hold at it. A column
// is that axis's variant times a "rest", the product of the other axes' variants. So every
// increment's normal matrix is the one Gram matrix of the rests between two diagonal matrices, and
// is applied without being formed.
#pragma once

#include "residual.hpp"

namespace spinbound {

class Increments {
 public:
  // Those of the first experiment along `axis`, which is not the last. `problem` must outlive this.
  Increments(const Problem& problem, const double* theta, std::size_t axis);

  const Problem& problem() const { return problem_; }
  Index size() const { return experiment_.axes[axis_].points(); }

  // Each increment's score, (size, unknowns). `residual` is at Stage::kFiltered.
  void scores(const Complex* residual, double* out) const;

  // Whether the residual looks like noise of the experiment's sigma, in one pass and with no
  // inverse. `ratios`, (slots, components), are the sums of squared scores over what noise gives,
  // and `dofs` their degrees of freedom, or 0 where the slot is not free. `shapes`, (components),
  // is the χ², of two degrees, that one more term in each line's direct shape would remove.
  void screen(const Complex* residual, double* ratios, double* dofs, double* shapes) const;

  // Row j of `out` is the normal matrix of increment points[j] times row j of `x`.
  void multiply(const std::vector<int>& points, const double* x, double* out);

 private:
  // The residual against each rest, (rests, blocks, rows of the axis). A `probe` on the direct axis
  // makes one rest more.
  Tables project(const Complex* residual, const Tables* probe) const;
  Tables shape_probe() const;
  void fill_gram();
  // One slot's part of an increment's score, from the projections of its rows.
  Pack score(std::size_t slot, Index block, Index point, const CPack* projections) const;
  void add_scores(const Tables& projections, Index first_row, Index point, double* out) const;
  const CPack* own(int column, Index block, Index point) const;
  Pack squares(int column, Index block, std::size_t axis) const;

  const Problem& problem_;
  const Experiment& experiment_;
  std::size_t axis_;
  Index rows_;  // of one increment on the axis
  Columns columns_;
  std::vector<int> rest_of_;  // (columns)
  std::vector<int> rests_;    // a column that has each
  Tables gram_;               // (rests, blocks, rests·blocks·kLanes), made when first used
};

}  // namespace spinbound
