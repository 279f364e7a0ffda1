// Steps an orbit with many tangent vectors by the code for one, so that neither the code nor the
// orbit's bits depend on their number.
#pragma once

#include <algorithm>
#include <memory>
#include <utility>

#include "functions/function.hpp"

namespace psrk::bindings {

template <class T>
class BundledStep final : public AnyStep<T> {
 public:
  /// `step` takes an orbit of `orbit_size` and one vector, on `bundle` times the layout's lanes.
  BundledStep(std::unique_ptr<AnyStep<T>> step, const Layout& layout, std::size_t orbit_size,
              std::size_t bundle)
      : AnyStep<T>(layout.total()),
        step_(std::move(step)),
        block_(orbit_size * layout.lanes),
        n_vectors_((layout.size / orbit_size) - 1),
        bundle_(bundle),
        y_(step_->size()),
        carry_(step_->size()),
        sum_(step_->size()) {}

  void operator()(T t, T h, const T* y, const T* carry, T* sum) override {
    const auto take = [&](std::size_t slot, std::size_t part, std::size_t block) {
      pair_up(slot, part, block, [&](std::size_t inner, std::size_t outer) {
        y_[inner] = y[outer];
        carry_[inner] = carry[outer];
      });
    };
    const auto give = [&](std::size_t slot, std::size_t part, std::size_t block) {
      pair_up(slot, part, block,
              [&](std::size_t inner, std::size_t outer) { sum[outer] = sum_[inner]; });
    };
    for (std::size_t slot = 0; slot < bundle_; ++slot) take(slot, 0, 0);
    for (std::size_t first = 0; first < n_vectors_; first += bundle_) {
      const std::size_t count = std::min(bundle_, n_vectors_ - first);
      for (std::size_t slot = 0; slot < count; ++slot) take(slot, 1, 1 + first + slot);
      (*step_)(t, h, y_.data(), carry_.data(), sum_.data());
      if (first == 0) give(0, 0, 0);
      for (std::size_t slot = 0; slot < count; ++slot) give(slot, 1, 1 + first + slot);
    }
  }

 private:
  /// Calls `body(inner, outer)` with where each number of a block of the state lies, as the orbit
  /// (`part` 0) or the vector (1) of a slot of the bundle. Either that or the lanes are single.
  template <class Body>
  void pair_up(std::size_t slot, std::size_t part, std::size_t block, Body body) const {
    for (std::size_t i = 0; i < block_; ++i) {
      body((((part * block_) + i) * bundle_) + slot, (block * block_) + i);
    }
  }

  std::unique_ptr<AnyStep<T>> step_;
  std::size_t block_;
  std::size_t n_vectors_;
  std::size_t bundle_;
  detail::Buffer<T> y_;
  detail::Buffer<T> carry_;
  detail::Buffer<T> sum_;
};

}  // namespace psrk::bindings
