// Takes members through the loop, as many at a time as there are lanes. A single trajectory is
// one member on one lane.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "alarm.hpp"
#include "invariants.hpp"
#include "members.hpp"
#include "psrk/recorders/events.hpp"
#include "psrk/recorders/trajectory.hpp"

namespace psrk::bindings {

/// The events found so far.
template <class T>
struct EventLog {
  std::vector<Index> members;
  std::vector<Index> which;
  std::vector<T> times;
  std::vector<T> states;
};

template <class T>
class Engine final : AnyRecorder<T> {
 public:
  /// From a `psrk._engine.functions.code.Code` and a `psrk._engine.members.Members`.
  Engine(py::handle code, const Schedule<T>& schedule, py::handle window, Accumulate accumulate,
         py::handle members)
      : code_(py::reinterpret_borrow<py::object>(code)),
        layout_{code.attr("size").cast<std::size_t>(), code.attr("lanes").cast<std::size_t>(),
                code.attr("member_args").cast<std::size_t>()},
        grid_(schedule.grid()),
        loop_(choose_loop(accumulate, layout_.total())),
        rhs_(make_function<T>(code.attr("rhs"), layout_, least_params(code.attr("step")))),
        step_(make_step<T>(code, *rhs_, layout_)),
        state_(layout_.total()),
        invariants_(code.attr("invariants"), layout_, Windows<T>(grid_, to_scalar<T>(window)),
                    {this}),
        samples_(*step_, schedule, {this}),
        events_(*step_, grid_, event_rules(code), {this}, {this}, layout_.lanes),
        members_(members, layout_, static_cast<std::size_t>(schedule.size()), invariants_.count(),
                 py::len(code.attr("events"))),
        lanes_(layout_.lanes) {
    for (const py::handle spec : code.attr("events")) {
      event_functions_.push_back(make_function<T>(spec, layout_));
    }
  }

  /// Advances members [first, last) for about `seconds`, but none past `last_step`. Returns the
  /// first of them that is still running, or `last`.
  std::size_t advance(std::size_t first, std::size_t last, double seconds, Index last_step) {
    if (last > members_.count) throw py::index_error("no such member");
    alarm_.set(seconds, last_step);
    for (bool in_time = true;; in_time = run_lanes() && !alarm_.expired()) {
      while (first < last && *members_.status[first] > kRunning) ++first;
      if (first >= last || !in_time) return first;
      board(first, last);
    }
  }

  /// A small Python right-hand side would spend its time handing the GIL back and forth.
  [[nodiscard]] bool wants_gil() const {
    return rhs_->calls_python() && layout_.size < kLargeState;
  }

  /// Whether an exception cut a step's recording short, so that the run cannot be resumed.
  [[nodiscard]] bool torn() const { return torn_; }
  [[nodiscard]] const EventLog<T>& event_log() const { return log_; }

  /// The invariants at a member's current state.
  std::vector<T> invariants_now(std::size_t member) {
    if (member >= members_.count) throw py::index_error("no such member");
    for (std::size_t lane = 0; lane < layout_.lanes; ++lane) fill_lane(lane, member);
    std::vector<T> values(invariants_.count());
    Rows<T>::copy_lane(invariants_.at(*members_.t[member], state_.y()), layout_.lanes,
                       values.size(), values.data());
    return values;
  }

 private:
  struct Lane {
    std::size_t member = 0;
    bool live = false;
    Status fate = kRunning;  ///< anything else makes a live lane leave after this step
  };

  struct ToSample {
    Engine* engine;
    void operator()(Index k, T t, const T* y) const { engine->keep_sample(k, t, y); }
    void operator()(Index k, const T* values) const { engine->keep_values(k, values); }
  };

  struct ToEvent {
    Engine* engine;
    void operator()(std::size_t which, T t, const T* y, T* out) const {
      (*engine->event_functions_[which])(t, y, out);
    }
    void operator()(const Event<T>& event) const { engine->keep_event(event); }
  };

  static Loop<T> choose_loop(Accumulate accumulate, std::size_t size) {
    if constexpr (std::is_same_v<T, double>) {
      return kernels().loop(accumulate, size);
    } else {
      return kernels().long_loop(accumulate, size);
    }
  }

  static std::size_t least_params(const py::object& step) {
    return step.is_none() ? 0 : step.attr("least_params").cast<std::size_t>();
  }

  static std::vector<EventRule> event_rules(py::handle code) {
    std::vector<EventRule> rules;
    for (const py::handle rule : code.attr("event_rules")) {
      rules.push_back({rule.attr("direction").cast<int>(), rule.attr("terminal").cast<Index>()});
    }
    return rules;
  }

  template <class Body>
  void for_live_lanes(Body body) {
    for (std::size_t lane = 0; lane < layout_.lanes; ++lane) {
      if (lanes_[lane].live) body(lane, lanes_[lane].member);
    }
  }

  void set_member_args(std::size_t lane, std::size_t member) {
    if (layout_.member_args == 0) return;
    const T* args = members_.args[member];
    rhs_->set_member_args(lane, args);
    for (const auto& function : invariants_.functions()) function->set_member_args(lane, args);
    for (const auto& function : event_functions_) function->set_member_args(lane, args);
  }

  void fill_lane(std::size_t lane, std::size_t member) {
    members_.y.to_lane(member, state_.y(), lane, layout_.lanes);
    set_member_args(lane, member);
  }

  // Lanes run in lockstep, so they take the next members that stand where `first` does.
  void board(std::size_t first, std::size_t last) {
    const std::size_t lanes = layout_.lanes;
    const bool fresh = *members_.status[first] == kFresh;
    const Index n = *members_.steps[first];
    state_.set_n(n);
    if (fresh) std::fill_n(state_.carry(), layout_.total(), T{0});
    std::fill(lanes_.begin(), lanes_.end(), Lane{});
    for (std::size_t lane = 0, member = first; lane < lanes && member < last; ++member) {
      if (*members_.status[member] > kRunning) continue;
      if (*members_.status[member] != *members_.status[first] || *members_.steps[member] != n)
        break;
      lanes_[lane] = {member, true, kRunning};
      fill_lane(lane, member);
      members_.event_counts.to_lane(member, events_.counts(), lane, lanes);
      if (!fresh) {
        members_.carry.to_lane(member, state_.carry(), lane, lanes);
        members_.sums.to_lane(member, invariants_.sums().table(), lane, lanes);
      }
      ++lane;
    }
    if (!fresh) std::copy_n(members_.weights[first], 2, invariants_.sums().weights().begin());
    samples_.seek(*members_.kept[first]);
    events_.restart();
    invariants_.resume(n);
    alarm_.follow(n);
    fill_idle_lanes();
    starting_ = fresh;
    this->set_due(n);
  }

  // An idle lane shadows a live one, so that it neither blows up alone nor takes a slow path.
  void fill_idle_lanes() {
    const auto is_live = [](const Lane& lane) { return lane.live; };
    const auto model = std::find_if(lanes_.begin(), lanes_.end(), is_live);
    if (model == lanes_.end()) return;
    const auto from = static_cast<std::size_t>(model - lanes_.begin());
    for (std::size_t lane = 0; lane < layout_.lanes; ++lane) {
      if (lanes_[lane].live) continue;
      for (std::size_t i = 0; i < layout_.total(); i += layout_.lanes) {
        state_.y()[i + lane] = state_.y()[i + from];
        state_.carry()[i + lane] = state_.carry()[i + from];
      }
      set_member_args(lane, model->member);
      events_.ignore(lane);
    }
  }

  /// Returns whether every lane came to its end.
  bool run_lanes() {
    try {
      for (;;) {
        const bool paused = !run_until_fate();
        flush_invariants();
        for_live_lanes([&](std::size_t lane, std::size_t) {
          if (paused || lanes_[lane].fate != kRunning) leave(lane);
        });
        if (std::none_of(lanes_.begin(), lanes_.end(), [](const Lane& l) { return l.live; })) {
          return !paused;
        }
        fill_idle_lanes();
      }
    } catch (...) {
      try {
        flush_invariants();
      } catch (const py::error_already_set&) {  // NOLINT(*-empty-catch): the first error is raised
      }
      for_live_lanes([&](std::size_t lane, std::size_t) { leave(lane); });
      throw;
    }
  }

  void flush_invariants() {
    const bool was_torn = std::exchange(torn_, true);
    invariants_.flush();
    torn_ = was_torn;
  }

  /// Returns whether some lane met its fate; if not, the alarm rang.
  bool run_until_fate() {
    Status fate_of_all = kRunning;
    fate_met_ = false;
    try {
      const Outcome outcome = loop_(*step_, grid_, state_, *this);
      if (outcome == Outcome::finished) fate_of_all = kFinished;
      if (outcome == Outcome::non_finite) {
        for_live_lanes([&](std::size_t lane, std::size_t) {
          if (!is_finite(state_.other_y(), lane)) seal(lane, kNonFinite);
        });
      }
    } catch (const ConvergenceError&) {
      torn_ = false;  // a member that has ended is not resumed
      fate_of_all = kNotConverged;
    }
    if (fate_of_all != kRunning) {
      for_live_lanes([&](std::size_t lane, std::size_t) { seal(lane, fate_of_all); });
    }
    return fate_met_;
  }

  void seal(std::size_t lane, Status fate) {
    if (lanes_[lane].fate == kRunning) lanes_[lane].fate = fate;
    fate_met_ = true;
  }

  bool is_finite(const T* y, std::size_t lane) const {
    for (std::size_t i = lane; i < layout_.total(); i += layout_.lanes) {
      if (!std::isfinite(y[i])) return false;
    }
    return true;
  }

  // Writes a lane back to its member's rows. What only a resumed run needs is left untouched for a
  // member that has ended, and so never takes up memory.
  void leave(std::size_t lane) {
    const std::size_t lanes = layout_.lanes;
    const auto [member, live, fate] = std::exchange(lanes_[lane], Lane{});
    *members_.status[member] = fate;
    *members_.steps[member] = state_.n();
    const Index sweeps = step_->repeated_sweeps();
    if (sweeps != sweeps_) *members_.extra_steps[member] += sweeps - std::exchange(sweeps_, sweeps);
    members_.event_counts.from_lane(member, events_.counts(), lane, lanes);
    if (fate != kEvent) {
      *members_.t[member] = grid_.time(state_.n());
      members_.y.from_lane(member, state_.y(), lane, lanes);
    }
    DriftSums<T>& sums = invariants_.sums();
    if (fate == kRunning) {
      members_.carry.from_lane(member, state_.carry(), lane, lanes);
      members_.sums.from_lane(member, sums.table(), lane, lanes);
      std::copy_n(sums.weights().begin(), 2, members_.weights[member]);
    }
    for (std::size_t i = 0; i < invariants_.count(); ++i) {
      raise_to(members_.deviation[member][i], sums.max_deviation((i * lanes) + lane));
      if (fate == kFinished) members_.drift[member][i] = invariants_.drift((i * lanes) + lane);
    }
  }

  static void raise_to(T& largest, T value) {
    if (value > largest || std::isnan(value)) largest = value;
  }

  bool observe(const State<T>& state) override {
    torn_ = true;
    const bool go_on = record(state);
    torn_ = false;
    return go_on;
  }

  bool record(const State<T>& state) {
    const Index n = state.n();
    if (std::exchange(starting_, false)) invariants_.start(grid_.start(), state.y());
    if (events_.due() <= n) events_.observe(state);
    if (samples_.due() <= n) samples_.observe(state);
    if (fate_met_) return false;  // the lanes that stay come back to this step, for the rest
    if (invariants_.due() <= n) invariants_.observe(n, grid_.time(n), state.y());
    const bool go_on = alarm_.due() > n || alarm_.allows(n);
    this->set_due(std::min({events_.due(), samples_.due(), invariants_.due(), alarm_.due()}));
    return go_on || n == grid_.steps();
  }

  void keep_sample(Index k, T t, const T* y) {
    const bool between_steps = y != state_.y();
    for_live_lanes([&](std::size_t lane, std::size_t member) {
      const Status fate = lanes_[lane].fate;
      if (fate == kEvent ? (grid_.h() > 0 ? t > *members_.t[member] : t < *members_.t[member])
                         : fate != kRunning) {
        return;
      }
      if (between_steps) {
        ++*members_.extra_steps[member];
        if (!is_finite(y, lane)) return seal(lane, kNonFinite);
      }
      Rows<T>::copy_lane(y + lane, layout_.lanes, layout_.size,
                         members_.samples[member] + (static_cast<std::size_t>(k) * layout_.size));
      *members_.kept[member] = k + 1;
    });
    invariants_.sample(k, t, y);
  }

  void keep_values(Index k, const T* values) {
    const std::size_t count = invariants_.count();
    for_live_lanes([&](std::size_t lane, std::size_t member) {
      if (k >= *members_.kept[member]) return;
      T* row = members_.values[member] + (static_cast<std::size_t>(k) * count);
      for (std::size_t i = 0; i < count; ++i) {
        const std::size_t at = (i * layout_.lanes) + lane;
        row[i] = values[at];
        raise_to(members_.deviation[member][i], std::abs(row[i] - invariants_.sums().initial(at)));
      }
    });
  }

  void keep_event(const Event<T>& event) {
    const std::size_t member = lanes_[event.lane].member;
    *members_.extra_steps[member] += event.side_steps;
    if (!is_finite(event.y, event.lane)) return seal(event.lane, kNonFinite);
    log_.members.push_back(static_cast<Index>(member));
    log_.which.push_back(static_cast<Index>(event.which));
    log_.times.push_back(event.t);
    for (std::size_t i = event.lane; i < layout_.total(); i += layout_.lanes) {
      log_.states.push_back(event.y[i]);
    }
    if (event.terminal) {
      *members_.t[member] = event.t;
      members_.y.from_lane(member, event.y, event.lane, layout_.lanes);
      seal(event.lane, kEvent);
    }
  }

  py::object code_;  // keeps the machine code alive
  Layout layout_;
  Grid<T> grid_;
  Loop<T> loop_;
  std::unique_ptr<Function<T>> rhs_;
  std::unique_ptr<AnyStep<T>> step_;
  State<T> state_;
  Invariants<T, ToSample> invariants_;
  TrajectoryRecorder<AnyStep<T>, ToSample, T> samples_;
  std::vector<std::unique_ptr<Function<T>>> event_functions_;
  EventRecorder<AnyStep<T>, ToEvent, ToEvent, T> events_;
  Members<T> members_;
  std::vector<Lane> lanes_;
  Alarm alarm_;
  EventLog<T> log_;
  Index sweeps_ = 0;
  bool starting_ = false;
  bool fate_met_ = false;
  bool torn_ = false;
};

}  // namespace psrk::bindings
