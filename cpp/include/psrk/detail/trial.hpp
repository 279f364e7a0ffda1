// What an adaptive clock and its step tell each other.
#pragma once

#include <cstdint>

#include "psrk/detail/pack.hpp"

namespace psrk::detail {

template <class T>
struct Request {
  T t;
  T h;
  T share;  ///< of the tolerance, that the error should be
  T reach;  ///< h over the last step, whose polynomial gives the first guess; 0 if there is none
  bool is_hunting;              ///< a longer trial from nearby has failed
  bool is_desperate;            ///< jumps have followed each other so long that they may be noise
  bool has_collapsed;           ///< steps have become very short, as they do before a singularity
  bool is_last_resort = false;  ///< any finite result will do
};

enum class Verdict : std::uint8_t { accurate, inaccurate, diverged, non_finite, singular };

template <class T>
struct Trial {
  Verdict verdict = Verdict::accurate;
  T excess = 0;  ///< the error over the most that is accurate
  T aim = 0;     ///< the smooth part of the error, over the tolerance; 0 if none can be seen
  T bend = 0;    ///< how far from a parabola a component is, relative to its size
  int sweeps = 0;
  bool is_coarse = false;  ///< coarse noise was forgiven

  [[nodiscard]] bool is_finite() const {
    return verdict != Verdict::diverged && verdict != Verdict::non_finite;
  }
};

/// Within 1%, since a step's error grows as this power of its length. A positive double's bits are
/// nearly its logarithm.
template <class T>
PSRK_INLINE T seventeenth_root(T x) {
  constexpr double kOne = 0x1p52 * 1023;
  const auto own = reinterpret<std::int64_t>(static_cast<double>(x));
  const double logarithm = (static_cast<double>(own) - kOne) * (1.0 / 17);
  const auto bits = static_cast<std::int64_t>(logarithm + kOne);
  const double part = static_cast<double>(bits % static_cast<std::int64_t>(0x1p52)) * 0x1p-52;
  return static_cast<T>(reinterpret<double>(bits) * (1 - (0.23 * part * (1 - part))));
}

}  // namespace psrk::detail
