// Eigenvalues of symmetric tridiagonal matrices with corner entries, such as Toda's Lax matrix,
// one matrix in each lane of a pack. LAPACK has no routine for this shape, and its dense one takes
// about eight times as long at order 32. A matrix's bits do not depend on those beside it.
#pragma once

#include <cmath>

#include "psrk/detail/pack.hpp"

namespace psrk::bindings {

/// Entries are finite and at most 1 in size.
struct Rings {
  std::size_t count;
  std::size_t order;
  const double* diagonals;  ///< one row a matrix
  const double* bonds;      ///< the entry between i and i + 1, around the ring
  double* eigenvalues;      ///< in no particular order
  double* work;             ///< `ring_workspace(order)` doubles on a cache line
};

constexpr std::size_t ring_workspace(std::size_t order) { return 3 * (order + 2) * 8; }

class RingSpectrum {
 public:
  PSRK_INLINE explicit RingSpectrum(const Rings& rings)
      : rings_(rings),
        n_(rings.order),
        d_(reinterpret_cast<Pack*>(rings.work)),
        e_(d_ + n_ + 2),
        f_(e_ + n_ + 2) {}

  PSRK_INLINE void solve() {
    for (std::size_t first = 0; first < rings_.count; first += kWidth) {
      const std::size_t lanes = rings_.count - first < kWidth ? rings_.count - first : kWidth;
      for (std::size_t i = 0; i < 3 * (n_ + 2); ++i) d_[i] = Pack{};
      for (std::size_t lane = 0; lane < lanes; ++lane) fold(first + lane, lane);
      make_tridiagonal();
      for (std::size_t i = 0; i < n_; ++i) e_[i] *= e_[i];
      for (std::size_t i = 0; i + 1 < n_; ++i) isolate(i);
      for (std::size_t lane = 0; lane < lanes; ++lane) {
        double* out = rings_.eigenvalues + ((first + lane) * n_);
        for (std::size_t i = 0; i < n_; ++i) out[i] = at(d_[i], lane);
      }
    }
  }

 private:
  using Pack = detail::Pack;
  static constexpr std::size_t kWidth = detail::kWidth;

  PSRK_INLINE static double& at(Pack& pack, std::size_t lane) {
    return reinterpret_cast<double*>(&pack)[lane];
  }
  PSRK_INLINE static Pack all(double value) { return detail::splat<Pack>(value); }
  PSRK_INLINE static Pack sqrt(Pack x) {
    for (std::size_t lane = 0; lane < kWidth; ++lane) at(x, lane) = std::sqrt(at(x, lane));
    return x;
  }

  // In the order 0, n - 1, 1, n - 2, ... neighbours on the ring are at most two apart, so the
  // matrix has a diagonal d and two subdiagonals e and f.
  PSRK_INLINE void fold(std::size_t matrix, std::size_t lane) {
    const auto place = [&](std::size_t i)
                           PSRK_LAMBDA { return 2 * i < n_ ? 2 * i : (2 * (n_ - i)) - 1; };
    for (std::size_t i = 0; i < n_; ++i) {
      const std::size_t here = place(i);
      const std::size_t next = place(i + 1 == n_ ? 0 : i + 1);
      const std::size_t low = here < next ? here : next;
      at(d_[here], lane) = rings_.diagonals[(matrix * n_) + i];
      at((here + next == (2 * low) + 1 ? e_ : f_)[low], lane) += rings_.bonds[(matrix * n_) + i];
    }
  }

  // Schwarz's reduction: a rotation clears an entry of f, and more chase the fill-in off the end.
  PSRK_INLINE void make_tridiagonal() {
    for (std::size_t column = 0; column + 2 < n_; ++column) {
      Pack unwanted = std::exchange(f_[column], Pack{});
      for (std::size_t p = column + 1; p + 1 < n_; p += 2) {
        const bool is_first = p == column + 1;
        Pack& pivot = is_first ? e_[p - 1] : f_[p - 2];
        const Pack squares = (pivot * pivot) + (unwanted * unwanted);
        const auto is_needed = unwanted * unwanted > all(kNegligible);
        const Pack length = sqrt(squares);
        const Pack c = is_needed ? pivot / length : all(1);
        const Pack s = is_needed ? unwanted / length : Pack{};
        const auto rotate = [&](Pack& x, Pack& y) PSRK_LAMBDA {
          const Pack rotated = (c * x) + (s * y);
          y = (c * y) - (s * x);
          x = rotated;
        };
        pivot = is_needed ? length : pivot;
        if (!is_first) rotate(e_[p - 1], f_[p - 1]);
        const Pack mixed = (s * (d_[p + 1] - d_[p])) + (2 * c * e_[p]);
        d_[p] += s * mixed;
        d_[p + 1] -= s * mixed;
        e_[p] = (c * mixed) - e_[p];
        rotate(f_[p], e_[p + 1]);
        unwanted = s * f_[p + 1];
        f_[p + 1] *= c;
      }
    }
  }

  // Makes d[top] an eigenvalue, by the root-free QL sweeps of Pal, Walker and Kahan with
  // Wilkinson's shift. Here e holds squares. A lane that has converged is left as it is.
  PSRK_INLINE void isolate(std::size_t top) {
    constexpr int kMostSweeps = 64;  // the convergence is cubic, and certain
    constexpr double kConverged = 1e-33;
    for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
      const auto active = e_[top] > all(kConverged);
      if (!detail::any_nan(active ? all(NAN) : Pack{})) return;
      const Pack half_gap = (d_[top + 1] - d_[top]) / 2;
      const Pack root = sqrt((half_gap * half_gap) + e_[top] + kNegligible);
      const Pack shift = d_[top] - (e_[top] / (half_gap + (half_gap < 0 ? -root : root)));
      Pack c = all(1);
      Pack s{};
      Pack gamma = d_[n_ - 1] - shift;
      Pack p = gamma * gamma;
      for (std::size_t i = n_ - 1; i-- > top;) {
        const Pack coupling = e_[i] + kNegligible;  // so that r is never zero
        const Pack r = p + coupling;
        e_[i + 1] = active ? s * r : e_[i + 1];
        const Pack previous_c = std::exchange(c, p / r);
        s = coupling / r;
        const Pack previous_gamma = std::exchange(gamma, (c * (d_[i] - shift)) - (s * gamma));
        d_[i + 1] = active ? previous_gamma + (d_[i] - gamma) : d_[i + 1];
        p = c > all(kNegligible * kNegligible) ? gamma * gamma / c : previous_c * coupling;
      }
      e_[top] = active ? s * p : e_[top];
      d_[top] = active ? shift + gamma : d_[top];
    }
  }

  /// A square far below the rounding of an entry, and far above underflow.
  static constexpr double kNegligible = 1e-60;

  Rings rings_;
  std::size_t n_;
  Pack* d_;
  Pack* e_;
  Pack* f_;
};

}  // namespace psrk::bindings
