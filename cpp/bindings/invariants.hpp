// Evaluates all invariants at the start, at the samples and at the steps in the windows.
#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "psrk/recorders/drift.hpp"
#include "steps.hpp"

namespace psrk::bindings {

/// States wait in a queue when Python is involved, so that the GIL is taken once a batch, and
/// the Lax eigenvalues fill the vectors.
/// `sink(k, values)` gets the values at the k-th sample.
template <class T, class Sink>
class Invariants {
 public:
  Invariants(py::handle specs, const Layout& layout, const Windows<T>& windows, Sink sink)
      : layout_(layout), windows_(windows), sink_(std::move(sink)) {
    for (const py::handle spec : specs) {
      functions_.push_back(make_function<T>(spec, layout));
      count_ += functions_.back()->outputs();
      if (functions_.back()->calls_python()) {
        capacity_ = std::clamp<std::size_t>(kQueuedNumbers / layout.size, 1, kLongestQueue);
      }
    }
    sums_ = DriftSums<T>(count_ * layout.lanes);
    values_.resize(capacity_ * count_ * layout.lanes);
  }

  /// Real numbers in all of one member's invariants.
  [[nodiscard]] std::size_t count() const { return count_; }
  [[nodiscard]] const auto& functions() const { return functions_; }
  [[nodiscard]] DriftSums<T>& sums() { return sums_; }
  [[nodiscard]] T drift(std::size_t i) const { return sums_.change(i) / windows_.separation(); }
  [[nodiscard]] Index due() const { return due_; }

  void start(T t, const T* y) { add({Purpose::start, 0}, t, y); }
  void resume(Index n) { due_ = count_ == 0 ? kNever : windows_.next(n); }
  void sample(Index k, T t, const T* y) { add({Purpose::sample, k}, t, y); }

  void observe(Index n, T t, const T* y) {
    add({Purpose::window, n}, t, y);
    resume(n);
  }

  void flush() {
    // Emptied first: after an error nothing is evaluated a second time.
    const std::size_t count = std::exchange(queued_, 0);
    if (count > 0) process(count, requests_.data(), times_.data(), states_.data());
  }

  /// The values at one state, which stay valid until the next call.
  const T* at(T t, const T* y) {
    evaluate(1, &t, y);
    return values_.data();
  }

 private:
  static constexpr std::size_t kQueuedNumbers = 16384;
  static constexpr std::size_t kLongestQueue = 256;

  enum class Purpose : std::uint8_t { start, sample, window };
  struct Request {
    Purpose purpose;
    Index index;
  };

  void add(Request request, T t, const T* y) {
    if (count_ == 0) return;
    if (capacity_ == 1) return process(1, &request, &t, y);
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

  void evaluate(std::size_t count, const T* times, const T* states) {
    T* out = values_.data();
    for (const auto& function : functions_) {
      function->evaluate({count, times, states, layout_.total(), out, count_ * layout_.lanes});
      out += function->outputs() * layout_.lanes;
    }
  }

  void process(std::size_t count, const Request* requests, const T* times, const T* states) {
    evaluate(count, times, states);
    for (std::size_t k = 0; k < count; ++k) {
      const T* values = &values_[k * count_ * layout_.lanes];
      const auto [purpose, index] = requests[k];
      if (purpose == Purpose::window) {
        sums_.add(windows_.which(index), windows_.weight(index), values);
      } else if (purpose == Purpose::sample) {
        sink_(index, values);
      } else {
        sums_.start(values);
      }
    }
  }

  Layout layout_;
  Windows<T> windows_;
  Sink sink_;
  std::vector<std::unique_ptr<Function<T>>> functions_;
  std::size_t count_ = 0;
  std::size_t capacity_ = 1;
  DriftSums<T> sums_{0};
  detail::Buffer<T> values_;
  std::size_t queued_ = 0;
  std::vector<Request> requests_;
  std::vector<T> times_;
  std::vector<T> states_;
  Index due_ = kNever;
};

}  // namespace psrk::bindings
