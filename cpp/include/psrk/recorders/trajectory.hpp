// Samples of the trajectory, at every n-th step or at given times.
#pragma once

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>
#include <vector>

#include "psrk/grid.hpp"
#include "psrk/state.hpp"

namespace psrk {

/// Which samples to keep.
template <class T = double>
class Schedule {
 public:
  struct Sample {
    T t;
    Index step;    ///< the first step at or past t
    bool on_step;  ///< if not, a side step from the step before reaches t
  };

  /// Each n-th step, and both ends.
  static Schedule every(const Grid<T>& grid, Index n) {
    if (n < 1) throw std::invalid_argument("every must be at least 1");
    return {grid, n, {}};
  }

  /// Exactly these times, which lie in the span and in the order of the run.
  static Schedule at(const Grid<T>& grid, std::vector<T> times) {
    const T direction = std::copysign(T{1}, grid.h());
    T reached = grid.start();
    for (const T t : times) {
      if (!(direction * t >= direction * reached && direction * t <= direction * grid.end())) {
        throw std::invalid_argument("sample times must lie in the span, in the order of the run");
      }
      reached = t;
    }
    return {grid, 0, std::move(times)};
  }

  [[nodiscard]] const Grid<T>& grid() const { return grid_; }

  [[nodiscard]] Index size() const {
    if (every_ == 0) return static_cast<Index>(times_.size());
    return grid_.steps() == 0 ? 1 : ((grid_.steps() - 1) / every_) + 2;
  }

  Sample operator[](Index k) const {
    if (every_ != 0) {
      const Index step = k == size() - 1 ? grid_.steps() : k * every_;
      return {grid_.time(step), step, true};
    }
    const T t = times_[static_cast<std::size_t>(k)];
    if (t == grid_.end()) return {t, grid_.steps(), true};
    const Grid<T> to_sample(grid_.start(), t, std::abs(grid_.h()));
    const Index step = std::min(to_sample.steps(), grid_.steps());
    return {t, step, step <= std::min(to_sample.whole_steps(), grid_.whole_steps())};
  }

 private:
  Schedule(const Grid<T>& grid, Index every, std::vector<T> times)
      : grid_(grid), every_(every), times_(std::move(times)) {}

  Grid<T> grid_;
  Index every_;
  std::vector<T> times_;
};

/// Calls `sink(k, t, y)` for the k-th sample of a schedule.
template <class Step, class Sink, class T = double>
class TrajectoryRecorder {
 public:
  TrajectoryRecorder(Step& step, Schedule<T> schedule, Sink sink)
      : step_(&step), schedule_(std::move(schedule)), sink_(std::move(sink)) {
    seek(0);
  }

  /// Makes sample k the next one, to resume a run.
  void seek(Index k) {
    index_ = k;
    next_ = k < schedule_.size() ? schedule_[k] : Sample{0, kNever, true};
  }

  [[nodiscard]] Index due() const { return next_.step; }

  bool observe(const State<T>& state) {
    for (; next_.step <= state.n(); seek(index_ + 1)) {
      const T* y = state.y();
      if (!next_.on_step) {
        const Grid<T>& grid = schedule_.grid();
        const Index before = state.n() - 1;
        between_.resize(state.size());
        state.side_step(*step_, grid.time(before), grid.beyond(before, next_.t), between_.data());
        y = between_.data();
      }
      sink_(index_, next_.t, y);
    }
    return true;
  }

 private:
  using Sample = typename Schedule<T>::Sample;

  Step* step_;
  Schedule<T> schedule_;
  Sink sink_;
  Index index_ = 0;
  Sample next_{};
  detail::Buffer<T> between_;
};

}  // namespace psrk
