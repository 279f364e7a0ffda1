// The clock of steps that follow the motion.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <functional>
#include <limits>
#include <stdexcept>
#include <utility>
#include <vector>

#include "psrk/accumulators.hpp"
#include "psrk/detail/landmarks.hpp"
#include "psrk/detail/pulses.hpp"
#include "psrk/detail/steady.hpp"
#include "psrk/detail/times.hpp"
#include "psrk/detail/trial.hpp"
#include "psrk/state.hpp"

namespace psrk {

template <class T = double>
struct StepLimits {
  T first = 0;  ///< the length of the first trial; 0 leaves it to the clock
  T longest = std::numeric_limits<T>::infinity();
  std::vector<T> breaks;  ///< times at which the system jumps, inside the span and in its order
};

enum class Failure : std::uint8_t {
  none,
  undefined,  ///< the system is not finite just ahead
  singular,   ///< the steps shrank to nothing
  stiff,      ///< the end is a billion steps away, since the iteration needs them short
  rough,      ///< the same, since the system keeps jumping
};

/// Chooses the steps of a `GaussStep`, from `start` to `end`, which may be infinite. Time is a
/// compensated sum, and steps end exactly on the breaks and the end.
///
/// A trial that fails marks an interval with trouble in it. That is halved until the trouble is
/// passed, and then the steps are as long as before, so a jump costs some fifty short trials.
template <class T = double>
class AdaptiveClock {
 public:
  static constexpr bool is_adaptive = true;
  static constexpr std::size_t kMemorySize = 31;

  AdaptiveClock(T start, T end, StepLimits<T> limits = {})
      : start_(start), end_(end), sign_(end < start ? -1 : 1), limits_(std::move(limits)) {
    if (!std::isfinite(start) || !(std::isfinite(end - start) || std::isinf(end))) {
      throw std::invalid_argument("the start, and the span of time if it ends, must be finite");
    }
    if (!(limits_.first >= 0 && std::isfinite(limits_.first) && limits_.longest > 0)) {
      throw std::invalid_argument("the first and the longest step must be positive");
    }
    if (std::isfinite(end) && start != end &&
        limits_.longest < kEpsilon * std::max(std::abs(start), std::abs(end))) {
      throw std::invalid_argument("max_step is below the spacing of floating-point times here");
    }
    detail::check_breaks(start, end, limits_.breaks);
    restore(0, std::array<T, kMemorySize>{}.data());
  }

  [[nodiscard]] T start() const { return start_; }
  [[nodiscard]] T end() const { return end_; }
  /// The time after n steps, where n is the number taken or one less.
  [[nodiscard]] T time(Index n) const { return n == n_ ? at_.t : at_.t_before; }
  /// The signed length of the last step, which went from n to n + 1.
  [[nodiscard]] T h(Index /*n*/) const { return sign_ * at_.last; }
  /// The signed distance from step n to time t.
  [[nodiscard]] T beyond(Index n, T t) const {
    return n == n_ ? (t - at_.t) - at_.carry : (t - at_.t_before) - at_.carry_before;
  }

  /// Why the last `integrate` ended as `non_finite`.
  [[nodiscard]] Failure failure() const { return failure_; }
  /// Whether the run has been much slowed by stiffness or by jumps, and since when.
  [[nodiscard]] Failure hindrance() const { return static_cast<Failure>(at_.hindrance); }
  [[nodiscard]] T hindered_since() const { return at_.hindered_since; }

  /// Makes `integrate` finish at exactly t, from where a later call can go on.
  void pause_at(T t) {
    goal_ = sign_ * t < sign_ * end_ ? t : end_;
    find_stop();
  }

  /// Writes `kMemorySize` numbers, from which `restore` resumes a run. All zeros start one;
  /// after some steps, the time followed by zeros starts afresh from there.
  void save(T* memory) const { std::memcpy(memory, &at_, sizeof(at_)); }
  void restore(Index n, const T* memory) {
    n_ = n;
    at_ = detail::load<Memory>(memory);
    if (at_.h == 0 && n == 0) at_.t = start_;
    pause_at(end_);
  }

  /// Makes steps end on these times too, as on breaks.
  void set_landmarks(std::vector<detail::Landmarks<T>> landmarks) {
    // No run could stop at a billion pulses, so a train that dense must be switched off.
    const T densest = std::isfinite(end_) ? std::abs(end_ - start_) / T(1e9) : 0;
    const auto is_dense = [&](const auto& x) { return x.period() > 0 && x.period() < densest; };
    landmarks.erase(std::remove_if(landmarks.begin(), landmarks.end(), is_dense), landmarks.end());
    landmarks_ = std::move(landmarks);
    find_stop();
  }

  /// Says that the state has been changed, so that the last step tells nothing of the next.
  void lose_track() { at_.base = at_.ideal = 0; }
  /// Takes back the last step.
  void back_up() {
    at_.t = at_.t_before;
    at_.carry = at_.carry_before;
    --n_;
    lose_track();
    find_stop();
  }

  // What the loop and the recorders ask of a clock.

  [[nodiscard]] PSRK_INLINE bool has_ended(Index /*n*/) const {
    return sign_ * beyond(n_, goal_) <= 0;
  }

  /// Takes one step.
  template <class Accumulator, class Step>
  PSRK_INLINE bool advance(Step& step, State<T>& state, Index /*until*/) {
    failure_ = Failure::undefined;
    const auto search = [&](T, T, const T* y, const T* carry, T* sum) PSRK_LAMBDA {
      if (!find_step(step, y, carry, sum)) sum[0] = std::numeric_limits<T>::quiet_NaN();
    };
    if (!state.template advance<Accumulator, Step::dimension>(search, 0, 0)) return false;
    failure_ = Failure::none;
    step.accept();
    move_on();
    n_ = state.n();
    return true;
  }

  /// Writes the state at the distance `offset` into the last step.
  template <class Step>
  void within(Step& step, const State<T>& /*state*/, T offset, T* out) const {
    step.interpolate(offset / h(n_), out);
  }

 private:
  using Verdict = detail::Verdict;
  using Steady = detail::Steady<T>;
  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
  static constexpr T kMostGrowth = 4;
  static constexpr int kMostSweeps = 16;  ///< longer steps need more sweeps, and in the end diverge
  static constexpr Index kReview = 1024;  ///< steps between two looks at the pace

  /// Lengths are positive. The order is part of the checkpoint format.
  struct Memory {
    T t, carry, t_before, carry_before;
    T h;        ///< what the smooth part of the motion allows
    T last;     ///< the last step
    T base;     ///< the same, or 0 if its polynomial says nothing of the next
    T ideal;    ///< the step that would have met the aim exactly
    T longest;  ///< so far
    T trouble;  ///< how far ahead the interval with trouble ends; 0 if there is none
    T failed;   ///< the last trial that failed
    T excess;   ///< by how much; 0 if it was the first of a hunt
    T hunts;    ///< since a step of full length
    T reviewed_at, strains, bend, hindrance, hindered_since, hopeless, hops;
    Steady steady;
    detail::Pulses<T> pulses;
  };
  static_assert(sizeof(Memory) == kMemorySize * sizeof(T));

  void find_stop() {
    const auto& breaks = limits_.breaks;
    const auto is_ahead = [&](T t) { return sign_ * beyond(n_, t) > 0; };
    const auto next = std::partition_point(breaks.begin(), breaks.end(), std::not_fn(is_ahead));
    stops_at_break_ = next != breaks.end() && sign_ * *next <= sign_ * goal_;
    stop_ = stops_at_break_ ? *next : goal_;
    for (const detail::Landmarks<T>& some : landmarks_) {
      const T t = some.next(at_.t, sign_, is_ahead);
      if (!std::isfinite(t) || sign_ * t > sign_ * stop_) continue;
      stop_ = t;
      stops_at_break_ = true;
    }
  }

  /// Truncation leaves a bias, which adds up in a long run where rounding only walks at random. If
  /// it falls as one over the root of the steps taken, the two grow alike.
  [[nodiscard]] T share() const { return T(0.2) / std::sqrt(static_cast<T>(n_ + 64)); }

  /// Where the slope is a polynomial nothing limits the step, which could then leap over a pulse.
  [[nodiscard]] T longest_blind_step() const {
    return std::isfinite(limits_.longest) ? limits_.longest : std::abs(goal_ - start_) / 32;
  }

  template <class Step>
  bool choose_first(Step& step, const T* y) {
    const T span = std::abs(stop_ - at_.t);
    T scale = step.time_scale(at_.t, y);
    // Only next to 0 are times dense enough to tell whether a pole at the start can be integrated.
    if (scale == 0 && at_.t != 0) return false;
    if (scale == 0) scale = std::numeric_limits<T>::infinity();
    T h = std::min(scale / 8, span / 256);
    if (!std::isfinite(h)) h = (at_.t == 0 ? 1 : std::abs(at_.t)) * std::sqrt(kEpsilon);
    // A component that happens to start near zero says little of the motion, and so does a span
    // that stands for "for ever".
    const T least = 0x1p30F * std::max(scale, std::numeric_limits<T>::min() / kEpsilon);
    if (std::isfinite(span)) h = std::max(h, std::min(span * kEpsilon, least));
    at_.h = limits_.first > 0 ? limits_.first : std::max(h, 0x1p22F * kEpsilon * std::abs(at_.t));
    at_.reviewed_at = at_.steady.decided_at = at_.pulses.jumped_at = at_.t;
    return true;
  }

  [[nodiscard]] PSRK_INLINE T next_length() const {
    T length = std::min(is_steady() ? at_.steady.length : at_.h, limits_.longest);
    if (PSRK_UNLIKELY(at_.pulses.is_alert())) length = at_.pulses.limit(length);
    if (PSRK_UNLIKELY(at_.trouble > 0)) {
      // The whole interval is worth a trial if the error falls fast enough with the length.
      const T part = at_.trouble / at_.failed;
      const bool may_pass = part < 1 && at_.excess * (part * part) * (part * part) < 1;
      length = std::min(length, may_pass ? at_.trouble : at_.trouble / 2);
    }
    const T left = sign_ * beyond(n_, stop_);
    if (length >= left) return left;
    // Ending on a time that can be written down keeps the time exact.
    const T rounded = sign_ * beyond(n_, at_.t + (sign_ * length));
    return std::abs(rounded - length) < length / 64 && rounded <= limits_.longest
               ? std::min(rounded, left)
               : length;
  }

  template <class Step>
  PSRK_INLINE bool find_step(Step& step, const T* y, const T* carry, T* sum) {
    if (PSRK_UNLIKELY(at_.h == 0) && !choose_first(step, y)) return fail(Failure::undefined);
    if (PSRK_UNLIKELY(at_.hopeless != 0)) return fail(hindrance());
    const T spacing = kEpsilon * std::abs(at_.t);
    for (;;) {
      length_ = next_length();
      const bool is_frozen =
          at_.h < spacing / 16 || at_.h < std::numeric_limits<T>::min() / kEpsilon;
      if (PSRK_UNLIKELY(is_frozen || !std::isfinite(at_.t + (sign_ * length_)))) {
        const bool has_no_start = at_.last == 0 && trial_.verdict == Verdict::diverged;
        return fail(trial_.verdict == Verdict::non_finite ? Failure::undefined
                    : has_no_start                        ? Failure::rough
                                                          : Failure::singular);
      }
      request_ = {at_.t,
                  sign_ * length_,
                  share(),
                  at_.base > 0 && length_ < 1024 * at_.base ? length_ / at_.base : 0,
                  at_.trouble > 0,
                  at_.hunts >= 16,
                  length_ < T(1e-5) * at_.longest || length_ < T(0x1p20) * spacing};
      trial_ = step.attempt(request_, y, carry, sum);
      if (!PSRK_UNLIKELY(trial_.verdict != Verdict::accurate)) return true;
      if (trial_.verdict == Verdict::singular) return fail(Failure::singular);
      if (at_.last == 0 && !trial_.is_finite()) {  // the first length was only a guess
        at_.h = length_ / 16;
        continue;
      }
      if (length_ <= kEpsilon * at_.h) {
        if (steps_over(step, y, carry, sum)) return true;
        if (at_.last != 0 || failure_ != Failure::singular) return false;
        at_.h = length_;  // the guess may have been too long by all that
        at_.trouble = 0;
        continue;
      }
      if (trial_.verdict != Verdict::inaccurate) at_.strains += 1;
      const bool is_first = at_.trouble == 0;
      if (is_first) begin_hunt();
      at_.excess = is_first ? 0 : trial_.verdict == Verdict::inaccurate ? trial_.excess : 1e30F;
      at_.trouble = at_.failed = length_;
    }
  }

  void begin_hunt() {
    at_.hunts += 1;
    at_.pulses.hunted = std::max(at_.pulses.hunted, length_);
    if (trial_.verdict == Verdict::diverged) at_.h /= 2;
    give_up_steady();
  }

  /// The trouble is within a rounding of the steps around it. A jump, or a component that sets off
  /// from zero, then no longer matters. A pole does: a longer step gains no more from it.
  template <class Step>
  bool steps_over(Step& step, const T* y, const T* carry, T* sum) {
    if (trial_.verdict == Verdict::non_finite) return fail(Failure::undefined);
    // Stages that hop from side to side of a jump, again and again, are sliding along it.
    if (trial_.verdict == Verdict::diverged && ++at_.hops > 16) return fail(Failure::rough);
    request_.is_last_resort = true;
    detail::Request<T> longer = request_;
    const T roundings = 0x1p20F * std::max(length_, kEpsilon * std::abs(at_.t) / 256);
    longer.h = sign_ * std::min({roundings, at_.h, sign_ * beyond(n_, stop_)});
    const bool has_room =
        longer.h / request_.h > 512 && step.attempt(longer, y, carry, sum).is_finite();
    const std::vector<T> longer_sum(sum, sum + step.size());
    trial_ = step.attempt(request_, y, carry, sum);
    if (!trial_.is_finite()) return fail(Failure::undefined);
    for (std::size_t i = 0; i < step.size(); ++i) {
      const T gain = std::abs(sum[i] - carry[i]);
      const bool matters = gain > std::sqrt(kEpsilon) * std::max(step.peak(i), std::abs(y[i]));
      if (matters && (has_room ? 2 * gain > std::abs(longer_sum[i] - carry[i]) : y[i] != 0)) {
        return fail(Failure::singular);
      }
    }
    trial_.aim = 0;
    return true;
  }

  bool fail(Failure failure) {
    failure_ = failure;
    return false;
  }

  PSRK_INLINE void move_on() {
    const bool has_arrived = length_ >= sign_ * beyond(n_, stop_);
    at_.t_before = at_.t;
    at_.carry_before = at_.carry;
    at_.carry += sign_ * length_;
    at_.t = Compensated::add(at_.t, at_.carry);
    at_.base = at_.last = length_;
    at_.longest = std::max(at_.longest, length_);
    propose();
    const bool was_hunting = at_.trouble > 0;
    if (PSRK_UNLIKELY(was_hunting)) {
      at_.trouble = has_arrived || length_ >= at_.trouble * T(0.98) ? 0 : at_.trouble - length_;
      if (at_.trouble == 0) at_.pulses.note_catch(at_.t, at_.failed, at_.h);
    } else if (!trial_.is_coarse) {
      at_.hunts = at_.hops = 0;
    }
    if (PSRK_UNLIKELY(at_.pulses.is_alert())) at_.pulses.note_step(length_, at_.h, was_hunting);
    if (PSRK_UNLIKELY(has_arrived)) {
      at_.t = stop_;
      at_.carry = 0;
      if (stops_at_break_) at_.base = at_.ideal = 0;
      find_stop();
    }
    at_.bend = std::max(at_.bend, trial_.bend);
    if (PSRK_UNLIKELY(Steady::is_due(n_ + 1))) at_.steady.decide(n_ + 1, at_.t, share(), at_.h);
    if (PSRK_UNLIKELY((n_ + 1) % kReview == 0)) review();
  }

  PSRK_INLINE void propose() {
    if (is_steady() && PSRK_UNLIKELY(trial_.aim > Steady::kAim || trial_.sweeps > kMostSweeps)) {
      give_up_steady();
    }
    // A steady step waits for no estimate, and a few of them tell whether it is still worthwhile.
    constexpr Index kEvery = 7;
    if (is_steady() && n_ % kEvery != 0) return;
    T growth = trial_.aim > 0 ? detail::seventeenth_root(request_.share / trial_.aim) : kMostGrowth;
    const T room = kMostSweeps / static_cast<T>(trial_.sweeps);
    if (PSRK_UNLIKELY(room < 1)) at_.strains += 1;
    growth = std::min(growth, room);
    at_.steady.note(length_, growth, is_steady() ? kEvery : 1);
    if (PSRK_UNLIKELY(growth >= 3 || length_ < at_.h / 4)) {
      const T most = trial_.aim > 0 ? std::numeric_limits<T>::infinity() : longest_blind_step();
      const bool says_nothing = growth >= 3 || (trial_.aim == 0 && length_ < at_.h / 4);
      const T proposal = std::min(std::min(growth, kMostGrowth) * length_, most);
      at_.h = says_nothing ? std::max(at_.h, proposal) : proposal;
      at_.ideal = 0;
      return;
    }
    // The time scale goes on changing much as it did (Gustafsson, 1994).
    const T ideal = growth * length_;
    const T trend = at_.ideal > 0 ? std::clamp(ideal / at_.ideal, T(0.5), T(1.5)) : 1;
    at_.h = ideal * (1 + (T(0.7) * (trend - 1)));
    at_.ideal = ideal;
  }

  [[nodiscard]] PSRK_INLINE bool is_steady() const { return at_.steady.length > 0; }

  void give_up_steady() {
    if (!is_steady()) return;
    at_.steady.setbacks += 1;
    at_.steady.length = at_.ideal = 0;
  }

  void review() {
    const T covered = std::abs(at_.t - at_.reviewed_at);
    Failure found = Failure::none;
    if (at_.hunts >= 8 && covered < 8 * at_.h) {
      found = Failure::rough;
    } else if (at_.strains >= 16 && at_.bend < T(1e-5)) {
      found = Failure::stiff;
    }
    const T ahead =
        std::isfinite(goal_) ? std::abs(goal_ - at_.t) : std::max(std::abs(at_.t - start_), at_.h);
    const T steps_ahead = kReview * (ahead / covered);
    if (found == Failure::stiff || (found == Failure::rough && steps_ahead > T(1e6))) {
      if (at_.hindrance == 0) at_.hindered_since = at_.reviewed_at;
      at_.hindrance = static_cast<T>(found);
      at_.hopeless = steps_ahead > T(1e9) ? 1 : 0;
    }
    at_.reviewed_at = at_.t;
    at_.strains = at_.bend = 0;
  }

  T start_;
  T end_;
  T sign_;
  StepLimits<T> limits_;
  std::vector<detail::Landmarks<T>> landmarks_;
  Memory at_{};
  Index n_ = 0;
  T goal_ = 0;
  T stop_ = 0;
  bool stops_at_break_ = false;
  Failure failure_ = Failure::none;
  T length_ = 0;
  detail::Request<T> request_{};
  detail::Trial<T> trial_;
};

}  // namespace psrk
