// What every kernel sees: views of contiguous arrays, and checks that raise ValueError in Python.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <new>
#include <vector>

namespace bayeschoice {

using Int = std::int64_t;
constexpr double infinity = std::numeric_limits<double>::infinity();

template <class T>
struct View {
    T* data = nullptr;
    Int shape[5] = {1, 1, 1, 1, 1};
    Int size = 0;

    T& operator[](Int flat) const { return data[flat]; }
    T& operator()() const { return data[0]; }
    T& operator()(Int i) const { return data[i]; }
    T& operator()(Int i, Int j) const { return data[i * shape[1] + j]; }
    T& operator()(Int i, Int j, Int k) const { return data[(i * shape[1] + j) * shape[2] + k]; }
    T& operator()(Int i, Int j, Int k, Int l) const { return data[((i * shape[1] + j) * shape[2] + k) * shape[3] + l]; }
};

struct Refusal {
    const char* message;
};

inline void require(bool holds, const char* message) {
    if (!holds) throw Refusal{message};
}

inline bool within(const View<const Int>& values, Int lowest, Int below) {
    Int outside = 0;
    for (Int i = 0; i < values.size; ++i) outside |= (values[i] < lowest) | (values[i] >= below);
    return !outside;
}

inline bool rises_to(const View<const Int>& offsets, Int last) {
    if (offsets.size == 0) return false;
    Int falls = 0;
    for (Int i = 1; i < offsets.size; ++i) falls |= offsets[i] < offsets[i - 1];
    return !falls && offsets[0] == 0 && offsets[offsets.size - 1] == last;
}

}  // namespace bayeschoice
