// The drift of invariants, as Stepanov measures it, streamed in constant memory.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <utility>

#include "psrk/detail/elementary.hpp"
#include "psrk/grid.hpp"
#include "psrk/state.hpp"

namespace psrk {

/// Two windows of time, one at each end of a run, that weight the steps inside them by sin².
template <class T = double>
class Windows {
 public:
  Windows(const Grid<T>& grid, T length) : h_(std::abs(grid.h())), length_(length) {
    const T span = std::abs(grid.end() - grid.start());
    if (!(length >= 0 && length <= span / 2)) {
      throw std::invalid_argument("the window must lie between 0 and half the span");
    }
    separation_ = std::copysign(span - length, grid.h());
    if (length == 0) return;
    // Steps within rounding of an edge have no weight, and are left out.
    const Grid<T> first(0, length, h_);
    const Grid<T> gap(0, span - length, h_);
    bounds_ = {1, first.steps(), std::max(gap.whole_steps() + 1, first.steps()), grid.steps()};
  }

  /// The first step after n that lies in a window.
  [[nodiscard]] Index next(Index n) const {
    if (n + 1 < bounds_[1]) return n + 1;
    const Index step = std::max(n + 1, bounds_[2]);
    return step < bounds_[3] ? step : kNever;
  }

  /// Which window, 0 or 1, holds step n.
  [[nodiscard]] std::size_t which(Index n) const { return n < bounds_[1] ? 0 : 1; }

  [[nodiscard]] T weight(Index n) const {
    constexpr T kPi = static_cast<T>(3.14159265358979323846264338327950288L);
    const T inside = (static_cast<T>(n) * h_) - (which(n) == 0 ? 0 : std::abs(separation_));
    const T sin = detail::sincos(kPi * (inside / length_)).sin;
    return sin * sin;
  }

  /// The signed time from the first window to the second.
  [[nodiscard]] T separation() const { return separation_; }

 private:
  T h_;
  T length_;
  T separation_ = 0;
  std::array<Index, 4> bounds_{};  // two half-open ranges of steps
};

/// Weighted sums of several quantities over the two windows. They hold deviations from the start,
/// which keeps a drift far below the rounding of the quantity itself.
template <class T = double>
class DriftSums {
 public:
  enum Row : std::uint8_t { kInitial, kFirstSum, kSecondSum, kLargest, kRows };

  explicit DriftSums(std::size_t count) : count_(count), table_(kRows * count) {}

  void start(const T* values) {
    std::fill(table_.begin(), table_.end(), T{0});
    std::copy_n(values, count_, row(kInitial));
    weights_ = {};
  }

  void add(std::size_t window, T weight, const T* values) {
    const T* initial = row(kInitial);
    T* sums = row(window == 0 ? kFirstSum : kSecondSum);
    T* largest = row(kLargest);
    for (std::size_t i = 0; i < count_; ++i) {
      const T deviation = values[i] - initial[i];
      sums[i] += weight * deviation;
      largest[i] = std::max(largest[i], std::abs(deviation));
    }
    weights_[window] += weight;
  }

  [[nodiscard]] T initial(std::size_t i) const { return at(kInitial, i); }

  /// The change of the i-th weighted mean between the windows; NaN if one held no step.
  [[nodiscard]] T change(std::size_t i) const {
    return (at(kSecondSum, i) / weights_[1]) - (at(kFirstSum, i) / weights_[0]);
  }

  /// The largest distance from the start that the windows saw; NaN if they saw a NaN.
  [[nodiscard]] T max_deviation(std::size_t i) const {
    const T sums = std::abs(at(kFirstSum, i)) + std::abs(at(kSecondSum, i));
    return std::isnan(sums) ? sums : at(kLargest, i);
  }

  /// The rows one after another, and the windows' total weights: all that a resumed run needs.
  [[nodiscard]] T* table() { return table_.data(); }
  [[nodiscard]] std::array<T, 2>& weights() { return weights_; }

 private:
  T* row(Row which) { return table_.data() + (which * count_); }
  [[nodiscard]] T at(Row which, std::size_t i) const { return table_[(which * count_) + i]; }

  std::size_t count_;
  detail::Buffer<T> table_;
  std::array<T, 2> weights_{};
};

/// Measures the drift of `count` invariants, which `function(t, y, values)` computes.
template <class Function, class T = double>
class InvariantRecorder {
 public:
  InvariantRecorder(const Grid<T>& grid, T window, std::size_t count, Function function)
      : grid_(grid),
        windows_(grid, window),
        function_(std::move(function)),
        sums_(count),
        values_(count) {}

  [[nodiscard]] Index due() const { return due_; }

  bool observe(const State<T>& state) {
    const Index n = state.n();
    function_(grid_.time(n), state.y(), values_.data());
    if (due_ == 0) {
      sums_.start(values_.data());
    } else {
      sums_.add(windows_.which(n), windows_.weight(n), values_.data());
    }
    due_ = windows_.next(n);
    return true;
  }

  /// Per unit time; NaN unless the run has passed through both windows.
  [[nodiscard]] T drift(std::size_t i = 0) const {
    return due_ == kNever ? sums_.change(i) / windows_.separation()
                          : std::numeric_limits<T>::quiet_NaN();
  }
  [[nodiscard]] T max_deviation(std::size_t i = 0) const { return sums_.max_deviation(i); }

 private:
  Grid<T> grid_;
  Windows<T> windows_;
  Function function_;
  DriftSums<T> sums_;
  detail::Buffer<T> values_;
  Index due_ = 0;
};

}  // namespace psrk
