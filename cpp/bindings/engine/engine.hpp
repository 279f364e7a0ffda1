// Takes members through the loop, as many at a time as there are lanes. A single trajectory is
// one member on one lane.
#pragma once

#include <algorithm>
#include <vector>

#include "engine/alarm.hpp"
#include "engine/pace.hpp"
#include "engine/recording.hpp"

namespace psrk::bindings {

/// Where members pause.
template <class T>
struct Goal {
  Index step;
  T time;  ///< for adaptive steps
};

template <class Pace, class T = typename Pace::Scalar>
class Engine final : AnyRecorder<T> {
 public:
  /// From a `Code`, a `Settings` and a `Members` of `psrk._engine`.
  Engine(py::handle code, py::handle settings, py::handle members)
      : code_(py::reinterpret_borrow<py::object>(code)),
        layout_{code.attr("size").cast<std::size_t>(), code.attr("lanes").cast<std::size_t>(),
                code.attr("member_args").cast<std::size_t>()},
        state_(layout_.total()),
        lanes_(layout_.lanes),
        pace_(code, settings, layout_, state_),
        recording_(code, settings, members, layout_, pace_, lanes_),
        members_(recording_.members()) {}

  /// Advances members [first, last) for about `seconds`. Returns the first of them that has neither
  /// ended nor reached the goal, or `last`.
  std::size_t advance(std::size_t first, std::size_t last, double seconds, Goal<T> goal) {
    if (last > members_.count) throw py::index_error("no such member");
    goal_ = goal;
    alarm_.set(seconds, goal.step);
    for (bool in_time = true;; in_time = !alarm_.expired()) {
      while (first < last && is_done(first)) ++first;
      if (first >= last || !in_time) return first;
      board(first, last);
      run_lanes();
    }
  }

  /// A small Python right-hand side would spend its time handing the GIL back and forth.
  [[nodiscard]] bool wants_gil() const {
    return pace_.calls_python() && layout_.size < kLargeState;
  }

  /// Whether an exception cut a step's recording short, so that the run cannot be resumed.
  [[nodiscard]] bool torn() const { return torn_; }
  [[nodiscard]] Log<T> take_log() { return recording_.take_log(); }

  /// The invariants of a member, at states that are no samples.
  std::vector<T> invariants_at(std::size_t member, const std::vector<T>& times,
                               const std::vector<T>& states) {
    if (member >= members_.count || states.size() != times.size() * layout_.size) {
      throw py::index_error("no such member or state");
    }
    const std::size_t count = recording_.n_values();
    std::vector<T> values(times.size() * count);
    for (std::size_t lane = 0; lane < layout_.lanes; ++lane) set_member_args(lane, member);
    for (std::size_t k = 0; k < times.size() && count > 0; ++k) {
      for (std::size_t at = 0; at < layout_.total(); ++at) {
        state_.y()[at] = states[(k * layout_.size) + (at / layout_.lanes)];
      }
      copy_strided(recording_.invariants_at(times[k], state_.y()), layout_.lanes, count,
                   &values[k * count], 1);
    }
    return values;
  }

 private:
  [[nodiscard]] bool is_done(std::size_t member) const {
    if (*members_.status[member] != kRunning) return *members_.status[member] != kFresh;
    return *members_.steps[member] >= goal_.step ||
           (Pace::Clock::is_adaptive && *members_.t[member] == goal_.time &&
            goal_.time != pace_.clock().end());
  }

  void set_member_args(std::size_t lane, std::size_t member) {
    if (layout_.member_args == 0) return;
    pace_.set_member_args(lane, members_.args[member]);
    recording_.set_member_args(lane, members_.args[member]);
  }

  // Lanes run in lockstep, so they take the next members that stand where `first` does.
  void board(std::size_t first, std::size_t last) {
    const std::size_t lanes = layout_.lanes;
    const bool is_fresh = *members_.status[first] == kFresh;
    const Index n = *members_.steps[first];
    state_.set_n(n);
    if (is_fresh) std::fill_n(state_.carry(), layout_.total(), T{0});
    for (std::size_t lane = 0, member = first; lane < lanes && member < last; ++member) {
      if (is_done(member)) continue;
      if (*members_.status[member] != *members_.status[first] || *members_.steps[member] != n)
        break;
      lanes_.board(lane, member);
      members_.y.to_lane(member, state_.y(), lane, lanes);
      if (!is_fresh) members_.carry.to_lane(member, state_.carry(), lane, lanes);
      set_member_args(lane, member);
      ++lane;
    }
    pace_.board(lanes_, members_, is_fresh, goal_.time);
    recording_.board(n, is_fresh);
    alarm_.follow(n);
    this->set_due(n);
  }

  // An idle lane shadows a live one, so that it neither blows up alone nor takes a slow path.
  bool fill_idle_lanes() {
    const std::size_t lanes = layout_.lanes;
    const std::size_t model = lanes_.first_live();
    for (std::size_t lane = 0; lane < lanes && model < lanes; ++lane) {
      if (lanes_[lane].live) continue;
      copy_strided(state_.y() + model, lanes, layout_.size, state_.y() + lane, lanes);
      copy_strided(state_.carry() + model, lanes, layout_.size, state_.carry() + lane, lanes);
      set_member_args(lane, lanes_[model].member);
      recording_.ignore(lane);
      pace_.ignore(lane);
    }
    return model < lanes;
  }

  // Until every lane has ended or paused.
  void run_lanes() {
    try {
      while (fill_idle_lanes()) {
        lanes_.forget_fates_met();
        pace_.run(*this, lanes_);
        torn_ = false;  // a side step that did not converge has ended its member
        flush();
        lanes_.for_live([&](std::size_t lane, std::size_t member) {
          const Status fate = lanes_[lane].fate;
          if (fate == kRunning && lanes_.fate_met()) return;
          pace_.review(lane, member, fate, members_);
          leave(lane, member);
        });
      }
    } catch (...) {
      try {
        flush();
      } catch (const py::error_already_set&) {  // NOLINT(*-empty-catch): the first error is raised
      }
      lanes_.for_live([&](std::size_t lane, std::size_t member) { leave(lane, member); });
      throw;
    }
  }

  void flush() {
    const bool was_torn = std::exchange(torn_, true);
    recording_.flush();
    torn_ = was_torn;
  }

  // Writes a lane back to its member's rows.
  void leave(std::size_t lane, std::size_t member) {
    const Status fate = lanes_[lane].fate;
    lanes_.leave(lane);
    *members_.status[member] = fate;
    *members_.steps[member] = state_.n();
    const Index sweeps = pace_.repeated_sweeps();
    if (sweeps != sweeps_) *members_.extra_steps[member] += sweeps - std::exchange(sweeps_, sweeps);
    if (fate != kEvent) {
      *members_.t[member] = pace_.clock().time(state_.n());
      members_.y.from_lane(member, state_.y(), lane, layout_.lanes);
    }
    // A lone orbit may be taken further by another run.
    if (fate == kRunning || members_.count == 1)
      members_.carry.from_lane(member, state_.carry(), lane, layout_.lanes);
    pace_.leave(lane, member, fate, members_);
    recording_.leave(lane, member, fate);
  }

  bool observe(const State<T>& state) override {
    const Index n = state.n();
    torn_ = true;
    recording_.observe(state);
    torn_ = false;
    if (lanes_.fate_met()) return false;
    if (pace_.due() <= n) pace_.observe();
    const bool go_on = alarm_.due() > n || alarm_.allows(n);
    this->set_due(std::min({recording_.due(), pace_.due(), alarm_.due()}));
    return go_on || pace_.clock().has_ended(n);
  }

  py::object code_;  // keeps the machine code alive
  Layout layout_;
  State<T> state_;
  Lanes lanes_;
  Pace pace_;
  Recording<Pace> recording_;
  const Members<T>& members_;
  Alarm alarm_;
  Goal<T> goal_{};
  Index sweeps_ = 0;
  bool torn_ = false;
};

}  // namespace psrk::bindings
