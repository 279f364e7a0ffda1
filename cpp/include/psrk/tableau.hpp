// Butcher tableaux known at run time. Those known at compile time are in methods.hpp.
#pragma once

#include <cstddef>
#include <stdexcept>
#include <utility>
#include <vector>

namespace psrk {

template <class T = double>
class Tableau {
 public:
  /// `a` holds the rows one after another.
  Tableau(std::vector<T> a, std::vector<T> b, std::vector<T> c)
      : a_(std::move(a)), b_(std::move(b)), c_(std::move(c)) {
    if (b_.empty() || a_.size() != b_.size() * b_.size() || c_.size() != b_.size()) {
      throw std::invalid_argument("a tableau of s stages has s * s entries in a, and s in b and c");
    }
  }

  /// The tableau of a compile-time method.
  template <class Method>
  static Tableau of() {
    std::vector<T> a;
    for (const auto& row : Method::a) a.insert(a.end(), row, row + Method::stages);
    return {a, {Method::b, Method::b + Method::stages}, {Method::c, Method::c + Method::stages}};
  }

  [[nodiscard]] std::size_t stages() const { return b_.size(); }
  [[nodiscard]] T a(std::size_t i, std::size_t j) const { return a_[(i * stages()) + j]; }
  [[nodiscard]] T b(std::size_t j) const { return b_[j]; }
  [[nodiscard]] T c(std::size_t i) const { return c_[i]; }

  [[nodiscard]] bool is_explicit() const {
    for (std::size_t i = 0; i < stages(); ++i) {
      for (std::size_t j = i; j < stages(); ++j) {
        if (a(i, j) != 0) return false;
      }
    }
    return true;
  }

 private:
  std::vector<T> a_;
  std::vector<T> b_;
  std::vector<T> c_;
};

namespace detail {

/// The earlier stage that has the most terms, all of them shared with stage i; 0, the state itself,
/// if there is none. Stage i is then that stage plus the remaining terms, which leaves 16 of PS48's
/// 21 terms, and one term per stage of a splitting method.
template <class Entry>
constexpr std::size_t base_stage(Entry a, std::size_t i) {
  std::size_t base = 0;
  std::size_t most = 0;
  for (std::size_t row = 1; row < i; ++row) {
    std::size_t shared = 0;
    bool contained = true;
    for (std::size_t j = 0; j < row && contained; ++j) {
      if (a(row, j) == 0) continue;
      contained = a(row, j) == a(i, j);
      ++shared;
    }
    if (contained && shared > most) {
      base = row;
      most = shared;
    }
  }
  return base;
}

}  // namespace detail
}  // namespace psrk
