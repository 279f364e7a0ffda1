// Evaluates all of a run's invariants. States wait in a queue when Python is involved, so that the
// GIL is taken once a batch, and the Lax eigenvalues fill the vectors.
#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "functions/hand_back.hpp"

namespace psrk::bindings {

/// `sink(request, values)` gets the values at each state, with the request that it came with.
template <class T, class Request, class Sink>
class InvariantQueue {
 public:
  InvariantQueue(py::handle specs, const Layout& layout, Sink sink)
      : layout_(layout), sink_(std::move(sink)) {
    for (const py::handle spec : specs) {
      functions_.push_back(make_function<T>(spec, layout));
      count_ += functions_.back()->outputs();
      if (functions_.back()->calls_python()) {
        capacity_ = std::clamp<std::size_t>(kQueuedNumbers / layout.size, 1, kLongestQueue);
      }
    }
    values_.resize(capacity_ * count_ * layout.lanes);
  }

  /// Real numbers in all of one member's invariants.
  [[nodiscard]] std::size_t count() const { return count_; }

  void set_member_args(std::size_t lane, const T* values) {
    for (const auto& function : functions_) function->set_member_args(lane, values);
  }

  void add(const Request& request, T t, const T* y) {
    if (count_ == 0) return;
    if (capacity_ == 1) return sink_(request, at(t, y));
    if (queued_ == requests_.size()) {
      requests_.emplace_back();
      times_.emplace_back();
      states_.resize(states_.size() + layout_.total());
    }
    requests_[queued_] = request;
    times_[queued_] = t;
    std::copy_n(y, layout_.total(), &states_[queued_ * layout_.total()]);
    if (++queued_ == capacity_) flush();
  }

  void flush() {
    // Emptied first: after an error nothing is evaluated a second time.
    const std::size_t count = std::exchange(queued_, 0);
    if (count > 0) evaluate(count, times_.data(), states_.data());
    for (std::size_t k = 0; k < count; ++k)
      sink_(requests_[k], &values_[k * count_ * layout_.lanes]);
  }

  /// The values at one state, which stay valid until the next call.
  const T* at(T t, const T* y) {
    evaluate(1, &t, y);
    return values_.data();
  }

 private:
  static constexpr std::size_t kQueuedNumbers = 16384;
  static constexpr std::size_t kLongestQueue = 256;

  void evaluate(std::size_t count, const T* times, const T* states) {
    T* out = values_.data();
    for (const auto& function : functions_) {
      function->evaluate({count, times, states, layout_.total(), out, count_ * layout_.lanes});
      out += function->outputs() * layout_.lanes;
    }
  }

  Layout layout_;
  Sink sink_;
  std::vector<std::unique_ptr<Function<T>>> functions_;
  std::size_t count_ = 0;
  std::size_t capacity_ = 1;
  detail::Buffer<T> values_;
  std::size_t queued_ = 0;
  std::vector<Request> requests_;
  std::vector<T> times_;
  std::vector<T> states_;
};

}  // namespace psrk::bindings
