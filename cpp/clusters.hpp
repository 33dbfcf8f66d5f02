// A batch of least-squares problems that do not interact: the linear algebra of their steps. What
// step to ask for, and whether to take it, is decided in Python.
//
// Vectors over the free parameters, (unknowns), are those of the whole problem, and each cluster
// reads and writes its own entries. `active`, (clusters), says which clusters to work on.
#pragma once

#include "cholesky.hpp"
#include "problem.hpp"

namespace spinbound {

class Clusters {
 public:
  // The whole problem as one cluster. It and `data`, one per experiment, must outlive this.
  Clusters(const Problem& problem, std::vector<const Complex*> data);

  // Each cluster is some components of the only experiment, fitted to what all others leave:
  // `residual` plus their own signal at `theta`. If the direct axis has a band, a cluster sees it
  // in pools around its members' `extents`, (components). What several clusters share is held.
  Clusters(const Problem& problem, const std::vector<std::vector<int>>& members,
           const double* theta, const Complex* residual, const Extent* extents);

  const Problem& problem() const { return problem_; }
  Index size() const { return static_cast<Index>(clusters_.size()); }

  // χ², (clusters, experiments), and the score -∇χ²/2.
  void misfit(const double* theta, const bool* active, double* squares, double* score) const;
  // Keeps the normal matrices H at `theta` for the calls below, and gives their diagonal.
  void linearise(const double* theta, const bool* active, double* diagonal);
  // The step that maximises 2·score·step - step·(H + ridge)·step from `down` to `up`, H·step, and
  // whether the box cut it short, (clusters). A parameter with no room stays out of the equations.
  void step(const double* score, const double* ridge, const double* down, const double* up,
            const bool* active, double* step, double* curved, bool* clamped);
  // H·x.
  void multiply(const double* x, const bool* active, double* out) const;
  // The diagonal of the inverse of H + ridge, among the parameters that are `movable`.
  void variances(const double* ridge, const bool* movable, const bool* active, double* out);

 private:
  struct Cluster {
    std::unique_ptr<Problem> own;
    const Problem* problem;
    std::vector<int> unknowns;  // the whole problem's number of each of its own
    std::vector<int> rows;      // the same for each row of `normal`
    std::vector<Complex> target;
    std::vector<const Complex*> data;
    StripMatrix<RealColumn> normal, factor;
    std::vector<int> factored;  // the rows of `normal` in `factor`, which lasts while they and
    std::vector<double> ridge;  // this stay the same

    void number_rows();
    void copy_to_factor();
    void multiply(const double* x, double* out) const;
  };

  template <class Work>
  void for_active(const bool* active, Work&& work) const;

  const Problem& problem_;
  mutable std::vector<Cluster> clusters_;
};

}  // namespace spinbound
