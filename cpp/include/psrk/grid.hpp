// The times of a run.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

#include "psrk/detail/config.hpp"

namespace psrk {

/// Times t0 + n h from `start` to `end`, in either direction. A span within rounding of a whole
/// number of steps takes exactly that many; any other ends with one shorter step.
template <class T = double>
class Grid {
 public:
  /// `size` is the step's length, positive.
  Grid(T start, T end, T size) : start_(start), end_(end), h_(end < start ? -size : size) {
    const T span = end - start;
    if (!std::isfinite(span)) throw std::invalid_argument("the span of time must be finite");
    if (!(size > 0) || !std::isfinite(size)) {
      throw std::invalid_argument("the step h must be positive and finite");
    }
    if (span == 0) return;
    constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
    const T farthest = std::max(std::abs(start), std::abs(end));
    if (size < farthest - std::nextafter(farthest, T{0}) || span / h_ > T(0x1p62)) {
      throw std::invalid_argument(
          "the step h is below the spacing of floating-point times in this span, so time would "
          "stand still; use a larger h, or measure time from a nearer origin");
    }
    const T rounding =
        std::min((2 * kEpsilon * farthest) + (2 * kEpsilon * std::abs(span)), size / 4);
    const T nearest = std::round(span / h_);
    const bool whole = nearest > 0 && std::abs(span - (nearest * h_)) <= rounding;
    whole_steps_ = static_cast<Index>(whole ? nearest : std::floor(span / h_));
    steps_ = whole ? whole_steps_ : whole_steps_ + 1;
    last_h_ = beyond(whole_steps_, end);
  }

  /// A grid without an end. Here `h` has the sign of the direction.
  static Grid endless(T start, T h) {
    Grid grid(start, start, std::abs(h));
    grid.h_ = h;
    grid.end_ = h * std::numeric_limits<T>::infinity();
    grid.steps_ = grid.whole_steps_ = kNever;
    return grid;
  }

  [[nodiscard]] PSRK_INLINE T start() const { return start_; }
  [[nodiscard]] PSRK_INLINE T end() const { return end_; }
  /// The signed length of a whole step.
  [[nodiscard]] PSRK_INLINE T h() const { return h_; }
  [[nodiscard]] PSRK_INLINE Index steps() const { return steps_; }
  /// `steps()`, less the shorter last step if there is one.
  [[nodiscard]] PSRK_INLINE Index whole_steps() const { return whole_steps_; }

  /// The time after n steps.
  [[nodiscard]] PSRK_INLINE T time(Index n) const {
    return n == steps_ ? end_ : start_ + (static_cast<T>(n) * h_);
  }
  /// The signed length of the step from n to n + 1.
  [[nodiscard]] PSRK_INLINE T h(Index n) const { return n < whole_steps_ ? h_ : last_h_; }
  /// The signed distance from step n to time t.
  [[nodiscard]] T beyond(Index n, T t) const { return (t - start_) - (static_cast<T>(n) * h_); }

 private:
  T start_;
  T end_;
  T h_;
  T last_h_ = 0;
  Index steps_ = 0;
  Index whole_steps_ = 0;
};

}  // namespace psrk
