// Times at which a system may switch or peak.
#pragma once

#include <cmath>

namespace psrk::detail {

template <class T>
struct Landmark {
  T time;
  T period;  ///< with which it returns, both before and after; 0 if it does not

  /// The first of its times that `is_ahead` of t, going by `sign`. If there is none, the result is
  /// not ahead. It is the same from anywhere in between, so a run may pause at any step.
  template <class IsAhead>
  [[nodiscard]] T next(T t, T sign, IsAhead is_ahead) const {
    if (!(period > 0 && std::isfinite(period))) return time;
    const T nearest = std::round((t - time) / period);
    const T near = time + (nearest * period);
    return is_ahead(near) ? near : time + ((nearest + sign) * period);
  }
};

}  // namespace psrk::detail
