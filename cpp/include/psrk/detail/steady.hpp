// Steps of one length are symplectic together, so their errors do not add up in the invariants, and
// each may be as large as a few roundings. They are taken where that costs about no more steps.
#pragma once

#include <algorithm>
#include <cmath>

#include "psrk/detail/trial.hpp"

namespace psrk::detail {

/// The order of the members is part of the checkpoint format, and all zeros start a run.
template <class T>
struct Steady {
  static constexpr T kAim = 5;  ///< the error of such a step, in tolerances

  T length;      ///< of all steps for now; 0 if they follow the motion
  T decided_at;  ///< a time
  T needed;      ///< the ideal steps that would have covered the time since
  T worst;       ///< the inverse of the shortest of those
  T setbacks;    ///< how often a steady step has failed, slowly forgotten

  /// Whether to decide after n steps. The first decision only forgets the start's short steps.
  [[nodiscard]] static bool is_due(Index n) { return n % 256 == 0 || n == 16 || n == 80; }

  /// `count` steps of `taken` should ideally have been `growth` times as long.
  PSRK_INLINE void note(T taken, T growth, T count) {
    needed += count / growth;
    worst = std::max(worst, 1 / (growth * taken));
    if (growth > T(2.5)) length = 0;  // the motion is slowing down
  }

  /// Ideal steps have an error of `share` tolerances, and the last was `allowed`.
  void decide(Index n, T t, T share, T allowed) {
    const T mean = std::abs(t - decided_at) / needed;
    const T bearable = seventeenth_root(kAim / 2 / share) / worst;
    const T best = std::min({bearable, T(1.45) * mean, 2 * allowed}) / (1 + (setbacks / 16));
    if (length < T(0.8) * best) length = best;
    if (!(length > T(0.85) * mean) || n <= 16) length = 0;
    decided_at = t;
    needed = worst = 0;
    setbacks *= T(0.99);
  }
};

}  // namespace psrk::detail
