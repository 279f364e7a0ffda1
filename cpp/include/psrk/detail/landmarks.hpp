// Times at which a system may switch or peak.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

namespace psrk::detail {

/// The times `origin + offset + k * period`, for each offset and every whole k.
template <class T>
class Landmarks {
 public:
  /// With a period of 0 they do not return.
  Landmarks(T origin, T period, std::vector<T> offsets)
      : origin_(origin), period_(std::isfinite(period) ? period : 0), offsets_(std::move(offsets)) {
    const auto is_idle = [&](T offset) {
      return !std::isfinite(origin + offset) || (period_ > 0 && std::abs(offset) > period_);
    };
    offsets_.erase(std::remove_if(offsets_.begin(), offsets_.end(), is_idle), offsets_.end());
    std::sort(offsets_.begin(), offsets_.end());
  }

  [[nodiscard]] T period() const { return period_; }

  /// The first that `is_ahead` of t, going by `sign`; infinite if there is none. It is the same
  /// from anywhere in between, so a run may pause at any step.
  template <class IsAhead>
  [[nodiscard]] T next(T t, T sign, IsAhead is_ahead) const {
    const int reach = period_ > 0 ? 2 : 0;
    const T nearest = period_ > 0 ? std::round((t - origin_) / period_) : 0;
    T best = std::numeric_limits<T>::infinity();
    for (int k = -reach; k <= reach; ++k) {
      const T base = origin_ + ((nearest + static_cast<T>(k)) * period_);
      const auto consider = [&](const auto& first, const auto& last) {
        const auto found =
            std::partition_point(first, last, [&](T offset) { return !is_ahead(base + offset); });
        if (found != last) best = std::min(best, sign * (base + *found));
      };
      if (sign > 0) {
        consider(offsets_.begin(), offsets_.end());
      } else {
        consider(offsets_.rbegin(), offsets_.rend());
      }
    }
    return sign * best;
  }

 private:
  T origin_;
  T period_;
  std::vector<T> offsets_;
};

}  // namespace psrk::detail
