// How a kernel meets NumPy's arrays, in a graph that PyTensor links itself.
#include "runtime/kernel.hpp"

namespace bayeschoice {

using Given = PyArrayObject*;
using Slot = PyArrayObject**;

template <class T>
constexpr int type_number = std::is_integral<T>::value ? NPY_INT64 : NPY_FLOAT64;

template <class T>
View<T> view_of(PyArrayObject* array) {
    View<T> view;
    view.data = static_cast<T*>(PyArray_DATA(array));
    view.size = 1;
    for (int axis = 0; axis < PyArray_NDIM(array); ++axis) view.size *= view.shape[axis] = PyArray_DIM(array, axis);
    return view;
}

// Holds a contiguous form of an input for the length of one call.
template <class T>
struct Input {
    PyArrayObject* array;

    Input(Given given, int ndim) {
        require(PyArray_TYPE(given) == type_number<T> && PyArray_NDIM(given) == ndim, "an input has the wrong type");
        array = PyArray_GETCONTIGUOUS(given);
        if (!array) throw std::bad_alloc();
    }
    Input(const Input&) = delete;
    ~Input() { Py_DECREF(array); }
    View<const T> view() const { return view_of<const T>(array); }
};

// Gives a zeroed output, in the last call's storage where that fits.
template <class T>
View<T> output(Slot slot, std::initializer_list<Int> sizes) {
    const int ndim = static_cast<int>(sizes.size());
    npy_intp dims[5];
    std::copy(sizes.begin(), sizes.end(), dims);
    for (Int size : sizes) require(size >= 0, "an input has the wrong shape");
    if (!*slot || !PyArray_ISCARRAY(*slot) || PyArray_NDIM(*slot) != ndim ||
        !std::equal(dims, dims + ndim, PyArray_DIMS(*slot))) {
        Py_XDECREF(*slot);
        *slot = reinterpret_cast<PyArrayObject*>(PyArray_EMPTY(ndim, dims, type_number<T>, 0));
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

// Runs a kernel, and turns a failure into Python's exception.
template <class Op>
bool call_from_python(std::initializer_list<Given> given, std::initializer_list<Slot> slots) {
    try {
        Op().call(given.begin(), slots.begin());
        return true;
    } catch (const Refusal& refusal) {
        PyErr_SetString(PyExc_ValueError, refusal.message);
    } catch (const std::exception&) {
        PyErr_NoMemory();
    }
    return false;
}

}  // namespace bayeschoice
