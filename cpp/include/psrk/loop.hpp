// The one loop: step, accumulate, record.
#pragma once

#include <stdexcept>

#include "psrk/accumulators.hpp"
#include "psrk/adaptive_clock.hpp"
#include "psrk/grid.hpp"
#include "psrk/state.hpp"

namespace psrk {

/// After a failure the state is the last good one.
enum class Outcome : std::uint8_t {
  finished,    ///< the end of the span
  stopped,     ///< a recorder said so
  non_finite,  ///< no step from here stays finite, or an adaptive clock has a `failure()`
};

namespace detail {

template <class Accumulator, class Step, class Clock, class T, class... Recorders>
PSRK_INLINE Outcome loop(Step& step, Clock& clock, State<T>& state, Recorders&... recorders) {
  if (step.size() != state.size()) {
    throw std::invalid_argument("the state and the system differ in size");
  }
  for (;;) {
    if (!((recorders.due() > state.n() || recorders.observe(state)) && ...))
      return Outcome::stopped;
    if (clock.has_ended(state.n())) return Outcome::finished;
    Index until = kNever;
    ((until = recorders.due() < until ? recorders.due() : until), ...);
    if (!clock.template advance<Accumulator>(step, state, until)) return Outcome::non_finite;
  }
}

}  // namespace detail

/// Takes `state` from where it stands to the end of `grid`.
///
/// A step has `dimension`, `size()` and `step(t, h, y, carry, sum)`, which writes
/// sum = carry + h Σ b_i k_i. A recorder has `due()`, the next step that it wants to see, and
/// `observe(state)`, which returns false to stop the run. Between due steps recorders cost nothing.
template <class Accumulator = Compensated, class Step, class T, class... Recorders>
[[nodiscard]] PSRK_INLINE Outcome integrate(Step& step, const Grid<T>& grid, State<T>& state,
                                            Recorders&... recorders) {
  return detail::loop<Accumulator>(step, grid, state, recorders...);
}

/// The same with the steps that `clock` chooses, for a `GaussStep`.
template <class Accumulator = Compensated, class Step, class T, class... Recorders>
[[nodiscard]] PSRK_INLINE Outcome integrate(Step& step, AdaptiveClock<T>& clock, State<T>& state,
                                            Recorders&... recorders) {
  return detail::loop<Accumulator>(step, clock, state, recorders...);
}

}  // namespace psrk
