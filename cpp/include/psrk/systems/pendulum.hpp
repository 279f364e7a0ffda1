// The non-separable pendulum of Hairer, Nørsett and Wanner: H = p²/2 - (1 - p/6) cos x.
// The state is (x, p).
#pragma once

#include "psrk/detail/elementary.hpp"

namespace psrk::systems {

template <class T = double>
struct Pendulum {
  static constexpr std::size_t dimension = 2;

  [[nodiscard]] PSRK_INLINE static constexpr std::size_t size() { return dimension; }

  PSRK_INLINE void operator()(T /*t*/, const T* y, T* dydt) const {
    const auto [sin, cos] = detail::sincos(y[0]);
    const T p = y[1];
    dydt[0] = detail::madd(cos, kSixth, p);
    dydt[1] = detail::madd(p, kSixth, T{-1}) * sin;
  }

  [[nodiscard]] PSRK_INLINE static T energy(const T* y) {
    const T p = y[1];
    return (p * p / 2) + (detail::madd(p, kSixth, T{-1}) * detail::sincos(y[0]).cos);
  }

 private:
  static constexpr T kSixth = T{1} / 6;
};

}  // namespace psrk::systems
