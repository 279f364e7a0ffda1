// Inlined exp, sin and cos with short dependency chains: one trajectory is bound by latency.
// The reductions are Cody and Waite's, and the polynomials Taylor's, in Estrin's scheme.
#pragma once

#include <cmath>

#include "psrk/detail/pack.hpp"

namespace psrk::detail {

/// Adding this rounds a small number to an integer, which the low bits of the sum then hold.
inline constexpr double kRounder = 0x1.8p52;

constexpr double inverse_factorial(int n) {
  double factorial = 1;  // exact up to 22!
  for (int k = 2; k <= n; ++k) factorial *= k;
  return 1 / factorial;
}

/// The sum of x^k / (First + Stride k)! over 0 <= k < Count.
template <int First, int Stride, int Count, class V>
PSRK_INLINE V factorial_series(V x) {
  if constexpr (Count == 1) {
    constexpr double kCoefficient = inverse_factorial(First);
    return splat<V>(kCoefficient);
  } else {
    static_assert(Count <= 16);
    constexpr int kSquarings = int{Count > 2} + int{Count > 4} + int{Count > 8};
    constexpr int kLow = 1U << unsigned{kSquarings};
    V power = x;
    for (int k = 0; k < kSquarings; ++k) power *= power;
    return madd(power, factorial_series<First + (Stride * kLow), Stride, Count - kLow>(x),
                factorial_series<First, Stride, kLow>(x));
  }
}

/// exp(x) within 2 ulp for every x, for a double or a pack.
template <class V>
PSRK_INLINE V exp(V x) {
  PSRK_AS_WRITTEN
  if constexpr (!kIsPack<V> && !std::is_same_v<V, double>) {
    return std::exp(x);
  } else {
    x = clamp(x, splat<V>(-746.0), splat<V>(710.0));
    const V rounder = splat<V>(kRounder);
    const V k = madd(x, splat<V>(0x1.71547652b82fep0), rounder) - rounder;
    const V r = madd(k, splat<V>(-0x1.a39ef35793c76p-33), madd(k, splat<V>(-0x1.62e42feep-1), x));
    const V mantissa = madd(r * r, factorial_series<2, 1, 12>(r), r) + 1.0;
#ifdef __AVX512F__
    if constexpr (kIsPack<V>) return _mm512_maskz_scalef_pd(0xFF, mantissa, k);
#endif
    // 2^k as two factors, each a normal number even where the result is not.
    using Bits = std::conditional_t<kIsPack<V>, PackBits, std::uint64_t>;
    const V biased = splat<V>(kRounder + 1023);
    const V half = madd(k, splat<V>(0.5), biased);
    const V rest = (k - (half - biased)) + biased;
    return mantissa * reinterpret<V>(reinterpret<Bits>(half) << 52U) *
           reinterpret<V>(reinterpret<Bits>(rest) << 52U);
  }
}

template <class T>
struct SinCos {
  T sin;
  T cos;
};

/// x - k π/2. For an angle that swings about zero, a predicted branch supplies k before it has been
/// computed, which takes two operations off the chain.
PSRK_INLINE double less_quarter_turns(double x, double k) {
  PSRK_AS_WRITTEN
  constexpr double kHigh = kHasFma ? 0x1.921fb54442d18p0 : 0x1.921fb544p0;
  constexpr double kLow = kHasFma ? 0x1.1a62633145c07p-54 : 0x1.0b4611a626331p-34;
  switch (static_cast<std::int64_t>(k)) {
    case -2:
      return (x + (2 * kHigh)) + (2 * kLow);
    case -1:
      return (x + kHigh) + kLow;
    case 0:
      return x;
    case 1:
      return (x - kHigh) - kLow;
    case 2:
      return (x - (2 * kHigh)) - (2 * kLow);
    default:
      return madd(k, -kLow, madd(k, -kHigh, x));
  }
}

/// sin(x) and cos(x), each within 2^-52. The quadrant of an orbit changes slowly, so branching
/// on it is free, where selecting would lengthen the chain.
template <class T>
PSRK_INLINE SinCos<T> sincos(T x) {
  PSRK_AS_WRITTEN
  if constexpr (std::is_same_v<T, double>) {
    constexpr double kReducible = kHasFma ? 0x1p40 : 0x1p20;
    if (!PSRK_UNLIKELY(!(std::fabs(x) < kReducible))) {
      const double rounded = madd(x, 0x1.45f306dc9c883p-1, kRounder);
      const double k = rounded - kRounder;
      const double r = less_quarter_turns(x, k);
      const double z = -r * r;
      const double sin = madd(r * z, factorial_series<3, 2, 8>(z), r);
      const double cos = madd(z, factorial_series<2, 2, 8>(z), 1.0);
      switch (reinterpret<std::uint64_t>(rounded) % 4) {
        case 0:
          return {sin, cos};
        case 1:
          return {cos, -sin};
        case 2:
          return {-sin, -cos};
        default:
          return {-cos, sin};
      }
    }
  }
  return {std::sin(x), std::cos(x)};
}

}  // namespace psrk::detail
