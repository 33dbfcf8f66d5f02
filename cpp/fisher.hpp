// The Fisher matrix, assembled from the sums over each schedule, and its derivatives by the scans.
#pragma once

#include "far_field.hpp"
#include "sums.hpp"

namespace spinbound {

// The memory of one calculation. Each thread keeps its own, so that small ones allocate nothing.
struct Workspace {
  Lines lines;
  PairSums pairs;
  StripMatrix<RealColumn> fisher;
  StripMatrix<ComplexColumn> gram;
  FarField far_field;
  // By position: the diagonal without the cross terms of tied parameters. Those may cancel the
  // rest, as in an antiphase doublet, and the rounding errors are then of this size.
  std::vector<double> untied;
  std::vector<double> free_std;

  static Workspace& of_this_thread();
  // Gives back the memory if it has grown large.
  void trim();

  // This thread's workspace, which is trimmed however the work ends.
  class Lease {
   public:
    ~Lease() { work_.trim(); }
    Workspace& operator*() const { return work_; }
    Workspace* operator->() const { return &work_; }

   private:
    Workspace& work_ = of_this_thread();
  };
};

// Fills work.fisher with the data's information, with rows in the order of Problem::position and
// every sigma multiplied by `noise`. Rows that pad it are those of the identity.
void assemble_fisher(const Problem& problem, const double* theta, double noise, Workspace& work);

// For an analytic problem: fills work.gram with the inner products of the columns of work.lines.
// Column a of block b is strip b·columns + a.
void assemble_gram(const Experiment& experiment, Workspace& work);

// Some rows of the data's Fisher matrix, (rows, unknowns), and Workspace::untied, (unknowns).
void fisher_matrix(const Problem& problem, const double* theta, const std::vector<int>& rows,
                   double* out, double* untied);

// For each point m of the first experiment's first axis, trace(weight·F_m), where F_m is the Fisher
// matrix of one scan at m. `weight` is symmetric, (unknowns, unknowns); `out` is (points).
void sensitivities(const Problem& problem, const double* theta, const double* weight, double* out);

}  // namespace spinbound
