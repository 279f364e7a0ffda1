// Zeros of functions of the state, located as accurately as the run goes.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "psrk/adaptive_clock.hpp"
#include "psrk/detail/zeros.hpp"
#include "psrk/grid.hpp"
#include "psrk/state.hpp"

namespace psrk {

struct EventRule {
  int direction = 0;   ///< 1 or -1 keeps only zeros where the function rises or falls along the run
  Index terminal = 0;  ///< if positive, the run stops at that occurrence
  /// If positive, the zeros are the multiples of this, and a jump by a multiple is no crossing.
  long double modulo = 0;
  /// The function is 1 or 0, and the event is where it becomes 1; with `direction` -1, where 0.
  bool is_condition = false;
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
///
/// Signs are compared at the ends of a fixed step, and at the stages too of an adaptive one.
template <class Step, class Function, class Sink, class T = double, class Clock = Grid<T>>
class EventRecorder {
 public:
  EventRecorder(Step& step, const Clock& clock, std::vector<EventRule> rules, Function function,
                Sink sink, std::size_t lanes = 1)
      : step_(&step),
        clock_(clock),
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
  /// Takes out the count of a lane's side steps that no event has reported.
  Index take_side_steps(std::size_t lane) { return std::exchange(side_steps_[lane], 0); }

  /// Returns false once every lane has met a terminal event.
  bool observe(const State<T>& state) {
    const T t = clock_.time(state.n());
    std::swap(before_, now_);
    for (std::size_t which = 0; which < rules_.size(); ++which) {
      evaluate(which, t, state.y(), &now_[which * stride_]);
    }
    if (std::exchange(due_, state.n() + 1) == 0) return true;
    if (!Clock::is_adaptive && !any_candidate()) return true;
    for (std::size_t lane = 0; lane < lanes_; ++lane) {
      if (watched_[lane]) report(state, lane);
    }
    return std::find(watched_.begin(), watched_.end(), true) != watched_.end();
  }

 private:
  struct Zero {
    T fraction;
    std::size_t which;
  };

  // The side of a condition that is sought lies nearer to zero, so a search ends on it.
  void evaluate(std::size_t which, T t, const T* y, T* values) {
    function_(which, t, y, values);
    if (!rules_[which].is_condition) return;
    const T when_true = rules_[which].direction < 0 ? 2 : T(0.5);
    for (std::size_t lane = 0; lane < lanes_; ++lane)
      values[lane] = values[lane] != 0 ? when_true : -1;
  }

  [[nodiscard]] T modulo(std::size_t which) const { return static_cast<T>(rules_[which].modulo); }

  // Most fixed steps end here.
  [[nodiscard]] bool any_candidate() const {
    T found = 0;
    for (std::size_t which = 0; which < rules_.size(); ++which) {
      const T period = modulo(which);
      for (std::size_t i = which * stride_; i < (which * stride_) + lanes_; ++i) {
        found = detail::may_cross(before_[i], now_[i], period) ? T{1} : found;
      }
    }
    return found != 0;
  }

  [[nodiscard]] T time_at(Index n, T fraction) const {
    const T t = clock_.time(n - 1) + (fraction * clock_.h(n - 1));
    const bool is_past = clock_.h(n - 1) > 0 ? t > clock_.time(n) : t < clock_.time(n);
    return fraction == 1 || is_past ? clock_.time(n) : t;
  }

  const T* state_at(const State<T>& state, T fraction, std::size_t lane) {
    if (fraction == 0) return state.other_y();
    if (fraction == 1) return state.y();
    if (fraction != between_fraction_) {
      clock_.within(*step_, state, fraction * clock_.h(state.n() - 1), between_.data());
      between_fraction_ = fraction;
      side_steps_[lane] += Clock::is_adaptive ? 0 : 1;
    }
    return between_.data();
  }

  T value_at(Index n, T fraction, const T* y, std::size_t which, std::size_t lane) {
    evaluate(which, time_at(n, fraction), y, trial_.data());
    return trial_[lane];
  }

  /// Takes the first readings, and returns whether they hint at a zero.
  bool read(Index n, std::size_t which, std::size_t lane) {
    readings_.assign(1, {0, before_[(which * stride_) + lane]});
    if constexpr (Clock::is_adaptive) {
      between_fraction_ = 0;
      for (std::size_t j = 0; j < detail::kEight; ++j) {
        const T fraction = step_->stage(j, between_.data());
        readings_.push_back({fraction, value_at(n, fraction, between_.data(), which, lane)});
      }
    }
    readings_.push_back({1, now_[(which * stride_) + lane]});
    for (std::size_t k = 1; k < readings_.size(); ++k) {
      if (detail::may_cross(readings_[k - 1].value, readings_[k].value, modulo(which))) return true;
      if (k > 1 && !std::isnan(detail::graze(&readings_[k - 2], modulo(which)))) return true;
    }
    return false;
  }

  void find_zeros(const State<T>& state, std::size_t which, std::size_t lane) {
    const Index n = state.n();
    if (!read(n, which, lane)) return;
    const EventRule& rule = rules_[which];
    const auto value = [&](T fraction) {
      return value_at(n, fraction, state_at(state, fraction, lane), which, lane);
    };
    const auto found = [&](T fraction) { zeros_.push_back({fraction, which}); };
    const int direction = rule.is_condition && rule.direction == 0 ? 1 : rule.direction;
    detail::ZeroSearch<T, decltype(value), decltype(found)> search{value, found, direction,
                                                                   modulo(which)};
    // The stages are less accurate than the run.
    for (std::size_t k = 1; k + 1 < readings_.size(); ++k)
      readings_[k].value = value(readings_[k].fraction);
    // From a start on the surface, the orbit may leave to one side and be back within the step.
    if (n == 1 && detail::reduced(readings_[0].value, modulo(which)) == 0) {
      constexpr T kSoon = T(0x1p-10);
      const T soon = value(kSoon);
      if (detail::reduced(soon, modulo(which)) != 0)
        readings_.insert(readings_.begin() + 1, {kSoon, soon});
    }
    search.sound_dips(readings_);
    bool at_start = n == 1;
    for (std::size_t k = 1; k < readings_.size(); ++k) {
      search.between(readings_[k - 1], readings_[k], at_start);
      at_start = at_start && readings_[k].value == readings_[0].value;
      if (at_start) readings_[k].fraction = 0;
    }
  }

  void report(const State<T>& state, std::size_t lane) {
    zeros_.clear();
    between_.resize(state.size());
    between_fraction_ = 0;
    for (std::size_t which = 0; which < rules_.size(); ++which) find_zeros(state, which, lane);
    std::sort(zeros_.begin(), zeros_.end(), [](const Zero& a, const Zero& b) {
      return std::pair(a.fraction, a.which) < std::pair(b.fraction, b.which);
    });
    for (const auto [fraction, which] : zeros_) {
      const T* y = state_at(state, fraction, lane);
      const bool terminal = ++counts_[(which * lanes_) + lane] == rules_[which].terminal;
      sink_(
          Event<T>{which, lane, time_at(state.n(), fraction), y, terminal, take_side_steps(lane)});
      if (terminal) return ignore(lane);
    }
  }

  Step* step_;
  detail::Held<Clock> clock_;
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
  std::vector<Index> side_steps_ = std::vector<Index>(lanes_);
  std::vector<bool> watched_;
  std::vector<detail::Reading<T>> readings_;
  std::vector<Zero> zeros_;
  Index due_ = 0;
};

}  // namespace psrk
