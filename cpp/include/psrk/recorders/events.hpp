// Zeros of functions of the state, located to the method's order by side steps.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "psrk/detail/root.hpp"
#include "psrk/grid.hpp"
#include "psrk/state.hpp"

namespace psrk {

struct EventRule {
  int direction = 0;   ///< 1 or -1 keeps only zeros where the function rises or falls along the run
  Index terminal = 0;  ///< if positive, the run stops at that occurrence
};

template <class T>
struct Event {
  std::size_t which;  ///< the index of the rule
  std::size_t lane;
  T t;
  const T* y;        ///< valid during the call of the sink
  bool terminal;     ///< the last event of its lane
  Index side_steps;  ///< what it took to locate
};

/// Calls `sink(event)` for each zero, in the order of time. `function(which, t, y, values)` writes
/// one value a lane: a state may hold several trajectories, with component i of lane l at
/// i * lanes + l. A zero on a step is reported once, and one at the start counts.
template <class Step, class Function, class Sink, class T = double>
class EventRecorder {
 public:
  EventRecorder(Step& step, const Grid<T>& grid, std::vector<EventRule> rules, Function function,
                Sink sink, std::size_t lanes = 1)
      : step_(&step),
        grid_(grid),
        rules_(std::move(rules)),
        function_(std::move(function)),
        sink_(std::move(sink)),
        lanes_(lanes),
        stride_(detail::padded(lanes)),
        before_(rules_.size() * stride_),
        now_(before_.size()),
        trial_(stride_),
        counts_(rules_.size() * lanes),
        watched_(lanes, true) {}

  [[nodiscard]] Index due() const { return rules_.empty() ? kNever : due_; }

  /// Forgets the last values and watches every lane, to resume a run or to start another.
  void restart() {
    due_ = 0;
    std::fill(watched_.begin(), watched_.end(), true);
  }
  void ignore(std::size_t lane) { watched_[lane] = false; }
  /// Occurrences so far, of rule r in lane l at r * lanes + l.
  [[nodiscard]] Index* counts() { return counts_.data(); }

  /// Returns false once every lane has met a terminal event.
  bool observe(const State<T>& state) {
    const T t = grid_.time(state.n());
    std::swap(before_, now_);
    for (std::size_t which = 0; which < rules_.size(); ++which) {
      function_(which, t, state.y(), &now_[which * stride_]);
    }
    if (std::exchange(due_, state.n() + 1) == 0 || !any_candidate()) return true;
    for (std::size_t lane = 0; lane < lanes_; ++lane) {
      if (watched_[lane]) report(state, lane);
    }
    return std::find(watched_.begin(), watched_.end(), true) != watched_.end();
  }

 private:
  struct Zero {
    T fraction;
    std::size_t which;
    Index side_steps;
  };

  // Most steps end here. A product that underflows only sends a step to the exact test.
  [[nodiscard]] bool any_candidate() const {
    T found = 0;
    for (std::size_t which = 0; which < rules_.size(); ++which) {
      for (std::size_t i = which * stride_; i < (which * stride_) + lanes_; ++i) {
        found = before_[i] * now_[i] > 0 ? found : T{1};
      }
    }
    return found != 0;
  }

  static bool crosses(T before, T now, int direction, bool at_start) {
    const bool leaves_zero = at_start && before == 0;
    const bool rises = (before < 0 && now >= 0) || (leaves_zero && now > 0);
    const bool falls = (before > 0 && now <= 0) || (leaves_zero && now < 0);
    return (rises && direction >= 0) || (falls && direction <= 0);
  }

  [[nodiscard]] T time_at(Index n, T fraction) const {
    return fraction == 1 ? grid_.time(n) : grid_.time(n - 1) + (fraction * grid_.h(n - 1));
  }

  const T* state_at(const State<T>& state, T fraction, Index& side_steps) {
    if (fraction == 0) return state.other_y();
    if (fraction == 1) return state.y();
    if (fraction != between_fraction_) {
      const Index before = state.n() - 1;
      between_.resize(state.size());
      state.side_step(*step_, grid_.time(before), fraction * grid_.h(before), between_.data());
      between_fraction_ = fraction;
      ++side_steps;
    }
    return between_.data();
  }

  void report(const State<T>& state, std::size_t lane) {
    zeros_.clear();
    between_fraction_ = 0;
    for (std::size_t which = 0; which < rules_.size(); ++which) {
      const T before = before_[(which * stride_) + lane];
      const T now = now_[(which * stride_) + lane];
      if (!crosses(before, now, rules_[which].direction, state.n() == 1)) continue;
      Index side_steps = 0;
      const auto value_at = [&](T fraction) {
        const T* y = state_at(state, fraction, side_steps);
        function_(which, time_at(state.n(), fraction), y, trial_.data());
        return trial_[lane];
      };
      const T fraction = now == 0 ? T{1} : detail::unit_root(value_at, before, now);
      zeros_.push_back({fraction, which, side_steps});
    }
    std::sort(zeros_.begin(), zeros_.end(), [](const Zero& a, const Zero& b) {
      return std::pair(a.fraction, a.which) < std::pair(b.fraction, b.which);
    });
    for (Zero& zero : zeros_) {
      const T* y = state_at(state, zero.fraction, zero.side_steps);
      const bool terminal = ++counts_[(zero.which * lanes_) + lane] == rules_[zero.which].terminal;
      sink_(Event<T>{zero.which, lane, time_at(state.n(), zero.fraction), y, terminal,
                     zero.side_steps});
      if (terminal) return ignore(lane);
    }
  }

  Step* step_;
  Grid<T> grid_;
  std::vector<EventRule> rules_;
  Function function_;
  Sink sink_;
  std::size_t lanes_;
  std::size_t stride_;
  detail::Buffer<T> before_;
  detail::Buffer<T> now_;
  detail::Buffer<T> trial_;
  detail::Buffer<T> between_;
  T between_fraction_ = 0;
  std::vector<Index> counts_;
  std::vector<bool> watched_;
  std::vector<Zero> zeros_;
  Index due_ = 0;
};

}  // namespace psrk
