// A vector that starts on a cache line, so that the widest loads never straddle two.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

namespace psrk::detail {

inline constexpr std::size_t kCacheLine = 64;

template <class T>
struct CacheAligned {
  using value_type = T;

  CacheAligned() = default;
  template <class U>
  explicit CacheAligned(const CacheAligned<U>& /*other*/) {}

  // Whole lines: buffers of different threads then share none.
  T* allocate(std::size_t count) {
    const std::size_t lines = ((count * sizeof(T)) + kCacheLine - 1) / kCacheLine;
    return static_cast<T*>(::operator new(lines * kCacheLine, std::align_val_t{kCacheLine}));
  }
  void deallocate(T* memory, std::size_t /*count*/) {
    ::operator delete(memory, std::align_val_t{kCacheLine});
  }

  bool operator==(const CacheAligned& /*other*/) const { return true; }
  bool operator!=(const CacheAligned& /*other*/) const { return false; }
};

template <class T>
using Buffer = std::vector<T, CacheAligned<T>>;

/// `count` rounded up so that rows of that length all start on a cache line.
constexpr std::size_t padded(std::size_t count) { return (count + 7) / 8 * 8; }

}  // namespace psrk::detail
