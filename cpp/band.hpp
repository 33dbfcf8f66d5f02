// A direct axis seen through its spectrum. Every stage is an orthogonal projection, so white noise
// stays white, and least squares through a band is least squares on part of the data.
#pragma once

#include "simd.hpp"

namespace spinbound {

// A multiplet at the times start + step·m: factor·Π cos(angle), with all of them geometric series.
struct Series {
  static constexpr int kMost = 2;  // couplings; the cost grows fourfold with each
  struct Value {
    CPack factor, rotations[kMost];  // exp(i·angle) of each coupling
  };
  double start, step;
  int couplings;
  Value first, ratio, whole;  // at the start; over one step; and over all the points
};

// Where a line lies, in bins: its centre, how far its multiplet reaches, and its half width.
struct Extent {
  double centre, reach, width;
};

// Some bins of the unitary Fourier transform, less their parts along a few vectors.
class Band {
 public:
  // `bins` ascend, and `tails`, (vectors, bins), has orthonormal rows.
  Band(Index points, std::vector<int> bins, Table<Complex> tails);

  const std::vector<int>& bins() const { return bins_; }
  Index size() const { return static_cast<Index>(bins_.size()); }

  // The bins, (size), of any samples, (points).
  void transform(const CPack* samples, CPack* out) const;
  // The bins of a series, (size). With `moments` these are followed by the bins of t times it, and
  // by that with the sine of each coupling in turn. The cost is that of the bins, however long the
  // axis.
  void transform_geometric(const Series& series, bool moments, CPack* out) const;
  // Whether that is possible with so many couplings, and faster than `transform`.
  bool geometric_pays(std::size_t couplings) const;
  void remove_tails(CPack* values) const;

  // The edges of pools, in which neighbouring bins are added up. A line's spectrum is smooth on
  // the scale of the distance to it, so pools grow with that distance, and a few dozen of them
  // keep nearly all that the lines' bins say.
  std::vector<int> pools_around(const std::vector<Extent>& lines) const;

 private:
  template <int kCouplings>
  void sum_series(const Series& series, bool moments, CPack* out) const;
  void forward(CPack* x, Index size) const;
  void backward(CPack* x, Index size) const;

  Index points_, padded_;
  std::vector<int> bins_;
  Table<Complex> tails_;
  std::vector<Complex> turns_;  // exp(-2πi·bin/points) of each bin
  std::vector<Complex> roots_;  // exp(-2πi·j/padded)
  // Other lengths than powers of two are a convolution with a chirp (Bluestein).
  std::vector<Complex> chirp_, chirp_spectrum_;
  std::vector<int> reversed_;  // else, where each bin lies in the result of `forward`
};

}  // namespace spinbound
