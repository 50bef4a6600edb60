// What every kernel sees: views of contiguous arrays, and checks that raise ValueError in Python.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <stdexcept>
#include <string>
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

inline void require(bool holds, const char* message) {
    if (!holds) throw std::invalid_argument(message);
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

template <class T>
View<T> view_of(PyArrayObject* array) {
    View<T> view;
    view.data = static_cast<T*>(PyArray_DATA(array));
    view.size = 1;
    for (int axis = 0; axis < PyArray_NDIM(array); ++axis) view.size *= view.shape[axis] = PyArray_DIM(array, axis);
    return view;
}

// Holds a contiguous form of an input for the length of one call.
struct Input {
    PyArrayObject* array;

    Input(PyArrayObject* given, int type, int ndim) {
        require(PyArray_TYPE(given) == type && PyArray_NDIM(given) == ndim, "an input has the wrong type");
        array = PyArray_GETCONTIGUOUS(given);
        if (!array) throw std::bad_alloc();
    }
    Input(const Input&) = delete;
    ~Input() { Py_DECREF(array); }
};

// Gives a zeroed output, in the last call's storage where that fits.
template <class T>
View<T> output(PyArrayObject** slot, int type, std::initializer_list<npy_intp> dims) {
    const int ndim = static_cast<int>(dims.size());
    for (npy_intp dim : dims) require(dim >= 0, "an input has the wrong shape");
    if (!*slot || !PyArray_ISCARRAY(*slot) || PyArray_NDIM(*slot) != ndim ||
        !std::equal(dims.begin(), dims.end(), PyArray_DIMS(*slot))) {
        Py_XDECREF(*slot);
        *slot = reinterpret_cast<PyArrayObject*>(PyArray_EMPTY(ndim, const_cast<npy_intp*>(dims.begin()), type, 0));
        if (!*slot) throw std::bad_alloc();
    }
    View<T> view = view_of<T>(*slot);
    std::fill_n(view.data, view.size, T(0));
    return view;
}

// Lets other Python threads run for as long as it lives.
struct Unlocked {
    PyThreadState* state;

    explicit Unlocked(bool release) : state(release ? PyEval_SaveThread() : nullptr) {}
    Unlocked(const Unlocked&) = delete;
    ~Unlocked() {
        if (state) PyEval_RestoreThread(state);
    }
};

}  // namespace bayeschoice
