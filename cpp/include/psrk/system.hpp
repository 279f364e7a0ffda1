// A system has `dimension` (its size, or kDynamic), `size()` and `system(t, y, dydt)`.
// These make one from any function of that signature.
#pragma once

#include <utility>

#include "psrk/detail/config.hpp"

namespace psrk {

template <std::size_t Dimension, class Function>
class FunctionSystem {
 public:
  static constexpr std::size_t dimension = Dimension;

  FunctionSystem(std::size_t size, Function function)
      : size_(size), function_(std::move(function)) {}

  [[nodiscard]] std::size_t size() const { return size_; }

  template <class T>
  PSRK_INLINE void operator()(T t, const T* y, T* dydt) {
    function_(t, y, dydt);
  }

 private:
  std::size_t size_;
  Function function_;
};

/// A system whose size is known at compile time.
template <std::size_t Dimension, class Function>
FunctionSystem<Dimension, Function> make_system(Function function) {
  static_assert(Dimension != kDynamic, "a system has at least one component");
  return {Dimension, std::move(function)};
}

/// A system whose size is known at run time.
template <class Function>
FunctionSystem<kDynamic, Function> make_system(std::size_t size, Function function) {
  return {size, std::move(function)};
}

}  // namespace psrk
