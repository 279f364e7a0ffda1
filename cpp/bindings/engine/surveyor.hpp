// Works out the landmarks of a member's adaptive clock, which may depend on its arguments.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "functions/function.hpp"
#include "psrk/detail/landmarks.hpp"

namespace psrk::bindings {

/// From a `psrk._engine.functions.code.Landmarks`, or from None.
template <class T>
class Surveyor {
 public:
  Surveyor(py::handle spec, const Layout& layout) : n_member_args_(layout.member_args) {
    if (spec.is_none()) return;
    function_.emplace(spec.attr("function"), layout);
    for (const py::handle knots : spec.attr("knots")) knots_.push_back(to_vector<double>(knots));
    triples_.resize(function_->outputs());
    if (triples_.size() != 3 * knots_.size()) throw py::value_error("landmarks come in threes");
    (*function_)(0, nullptr, triples_.data());
  }

  /// Takes a member's arguments, and returns whether they change the landmarks.
  bool moves_with(const T* member_args) {
    if (!function_ || n_member_args_ == 0) return false;
    const std::vector<double> args(member_args, member_args + n_member_args_);
    const std::vector<double> before = triples_;
    function_->set_member_args(0, args.data());
    (*function_)(0, nullptr, triples_.data());
    return triples_ != before;
  }

  [[nodiscard]] std::vector<detail::Landmarks<T>> landmarks() const {
    std::vector<detail::Landmarks<T>> found;
    for (std::size_t k = 0; k < knots_.size(); ++k) {
      std::vector<T> offsets(knots_[k].begin(), knots_[k].end());
      for (T& offset : offsets) offset /= triples_[(3 * k) + 2];
      found.emplace_back(triples_[3 * k], triples_[(3 * k) + 1], std::move(offsets));
    }
    return found;
  }

 private:
  std::size_t n_member_args_;
  std::optional<CompiledFunction> function_;
  std::vector<std::vector<double>> knots_;
  std::vector<double> triples_;
};

}  // namespace psrk::bindings
