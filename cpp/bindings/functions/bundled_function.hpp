// The right-hand side of an orbit with more tangent vectors than one program should hold.
#pragma once

#include <algorithm>
#include <memory>

#include "functions/function.hpp"

namespace psrk::bindings {

/// From a `psrk._engine.tangents.Bundled`. It serves one lane, and puts the vectors on its own.
template <class T>
class BundledFunction final : public Function<T> {
 public:
  BundledFunction(py::handle spec, const Layout& layout)
      : Function<T>(spec),
        size_(spec.attr("orbit_size").cast<std::size_t>()),
        width_(spec.attr("width").cast<std::size_t>()),
        one_vector_(
            make_function<T>(spec.attr("one_vector"), {2 * size_, width_, layout.member_args})),
        tail_(spec.attr("n_by_args").cast<std::size_t>() * size_),
        n_free_(((layout.size - tail_) / size_) - 1),
        y_(std::max(2 * size_ * width_, size_ + tail_)),
        out_(y_.size()) {
    if (tail_ > 0) {
      by_args_ = make_function<T>(spec.attr("by_args"), {size_ + tail_, 1, layout.member_args});
    }
  }

  void set_member_args(std::size_t /*lane*/, const T* values) override {
    for (std::size_t lane = 0; lane < width_; ++lane) one_vector_->set_member_args(lane, values);
    if (by_args_) by_args_->set_member_args(0, values);
  }

  void operator()(T t, const T* y, T* out) override {
    const std::size_t half = size_ * width_;
    for (std::size_t i = 0; i < size_; ++i) std::fill_n(&y_[i * width_], width_, y[i]);
    std::fill_n(&y_[half], half, T{0});
    for (std::size_t first = 0; first < n_free_; first += width_) {
      const std::size_t count = std::min(width_, n_free_ - first);
      const std::size_t at = (1 + first) * size_;
      for (std::size_t lane = 0; lane < count; ++lane) {
        copy_strided(y + at + (lane * size_), 1, size_, &y_[half + lane], width_);
      }
      (*one_vector_)(t, y_.data(), out_.data());
      for (std::size_t lane = 0; lane < count; ++lane) {
        copy_strided(&out_[half + lane], width_, size_, out + at + (lane * size_), 1);
      }
    }
    copy_strided(out_.data(), width_, size_, out, 1);
    if (!by_args_) return;
    const std::size_t at = (1 + n_free_) * size_;
    std::copy_n(y, size_, y_.data());
    std::copy_n(y + at, tail_, &y_[size_]);
    (*by_args_)(t, y_.data(), out_.data());
    std::copy_n(&out_[size_], tail_, out + at);
  }

 private:
  std::size_t size_;
  std::size_t width_;
  std::unique_ptr<Function<T>> one_vector_;
  std::unique_ptr<Function<T>> by_args_;
  std::size_t tail_;  ///< the numbers in the last vectors, which are derivatives by arguments
  std::size_t n_free_;
  detail::Buffer<T> y_;
  detail::Buffer<T> out_;
};

}  // namespace psrk::bindings
