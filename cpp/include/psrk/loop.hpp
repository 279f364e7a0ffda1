// The one loop: step, accumulate, record.
#pragma once

#include <stdexcept>

#include "psrk/accumulators.hpp"
#include "psrk/grid.hpp"
#include "psrk/state.hpp"

namespace psrk {

enum class Outcome : std::uint8_t {
  finished,    ///< the end of the grid
  stopped,     ///< a recorder said so
  non_finite,  ///< the next step would leave the finite numbers; the state is the last good one
};

/// Takes `state` from where it stands to the end of `grid`.
///
/// A step has `dimension`, `size()` and `step(t, h, y, carry, sum)`, which writes
/// sum = carry + h Σ b_i k_i. A recorder has `due()`, the next step that it wants to see, and
/// `observe(state)`, which returns false to stop the run. Between due steps recorders cost nothing.
template <class Accumulator = Compensated, class Step, class T, class... Recorders>
[[nodiscard]] PSRK_INLINE Outcome integrate(Step& step, const Grid<T>& grid, State<T>& state,
                                            Recorders&... recorders) {
  if (step.size() != state.size()) {
    throw std::invalid_argument("the state and the system differ in size");
  }
  for (;;) {
    if (!((recorders.due() > state.n() || recorders.observe(state)) && ...))
      return Outcome::stopped;
    if (state.n() >= grid.steps()) return Outcome::finished;
    Index until = grid.steps();
    ((until = recorders.due() < until ? recorders.due() : until), ...);
    do {
      const Index n = state.n();
      if (!state.template advance<Accumulator, Step::dimension>(step, grid.time(n), grid.h(n))) {
        return Outcome::non_finite;
      }
    } while (state.n() < until);
  }
}

}  // namespace psrk
