// How a step's increment is added to the state.
//
// The state is y + carry, where the carry holds what y is too short for. A step returns
// sum = carry + increment; `add(y, sum)` returns the new y and leaves the new carry in `sum`.
#pragma once

#include <type_traits>

#include "psrk/detail/config.hpp"

namespace psrk {

/// Rounds to the state's precision at every step.
struct Plain {
  static constexpr bool packs = true;

  template <class V>
  PSRK_INLINE static V add(V y, V& sum) {
    const V next = y + sum;
    sum = V{};
    return next;
  }
};

/// Carries the rounding error of each addition into the next (Gill 1951, Møller 1965, Kahan 1965).
struct Compensated {
  static constexpr bool packs = true;

  template <class V>
  PSRK_INLINE static V add(V y, V& sum) {
    PSRK_AS_WRITTEN
    const V next = y + sum;
    sum -= next - y;
    return next;
  }
};

/// Adds in long double. Keeping the result as two doubles is exact on x86, is faster than storing
/// 80 bits, and means the same on every processor. Where a long double is no longer than the state,
/// the sum is compensated instead.
struct LongDouble {
  static constexpr bool packs = false;

  template <class T>
  PSRK_INLINE static T add(T y, T& sum) {
    PSRK_AS_WRITTEN
    if constexpr (std::numeric_limits<long double>::digits <= std::numeric_limits<T>::digits) {
      return Compensated::add(y, sum);
    }
    const long double exact = static_cast<long double>(y) + sum;
    const T next = static_cast<T>(exact);
    sum = static_cast<T>(exact - next);
    return next;
  }
};

}  // namespace psrk
