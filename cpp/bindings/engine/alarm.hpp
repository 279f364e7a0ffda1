// Stops the loop in time for Python to answer Ctrl-C, show progress and write checkpoints.
#pragma once

#include <algorithm>
#include <chrono>
#include <utility>

#include "psrk/detail/config.hpp"

namespace psrk::bindings {

/// Reads the clock about every 20 µs, whatever a step costs, so that it stays punctual even when
/// steps turn a thousand times slower, as they may inside a window.
class Alarm {
 public:
  void set(double seconds, Index last_step) {
    checked_ = Clock::now();
    deadline_ = checked_ +
                std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(seconds));
    last_step_ = last_step;
  }

  /// To be called when the run jumps to step n.
  void follow(Index n) { due_ = std::min(n + stride_, last_step_); }

  [[nodiscard]] Index due() const { return due_; }
  [[nodiscard]] bool expired() const { return Clock::now() >= deadline_; }

  /// Whether the run may go on from step n.
  bool allows(Index n) {
    constexpr auto kInterval = std::chrono::microseconds(20);
    constexpr Index kLongestStride = 1024;
    const auto now = Clock::now();
    const auto elapsed = now - std::exchange(checked_, now);
    if (elapsed < kInterval) {
      stride_ = std::min(2 * stride_, kLongestStride);
    } else {
      stride_ = std::max<Index>(stride_ / (elapsed / kInterval), 1);
    }
    follow(n);
    return now < deadline_ && n < last_step_;
  }

 private:
  using Clock = std::chrono::steady_clock;

  Clock::time_point checked_;
  Clock::time_point deadline_;
  Index last_step_ = kNever;
  Index stride_ = 1;
  Index due_ = 0;
};

}  // namespace psrk::bindings
