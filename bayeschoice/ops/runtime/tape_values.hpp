// How a kernel meets the values of a tape (see tape.py), which need no header of Python's.
#include <cstdlib>

#include "runtime/kernel.hpp"

#ifdef _WIN32
#define BAYESCHOICE_EXPORT extern "C" __declspec(dllexport)
#else
#define BAYESCHOICE_EXPORT extern "C" __attribute__((visibility("default")))
#endif

// A step gives nothing, or why it failed: an empty text for want of memory. Both lists end in a null.
#define BAYESCHOICE_STEP(name, ...)                                                                     \
    BAYESCHOICE_EXPORT const char* name(const bayeschoice::Given* in, const bayeschoice::Slot* out) { \
        using namespace bayeschoice;                                                                    \
        try {                                                                                           \
            __VA_ARGS__;                                                                                \
            return nullptr;                                                                             \
        } catch (const Refusal& refusal) {                                                              \
            return refusal.message;                                                                     \
        } catch (const std::exception&) {                                                               \
            return "";                                                                                  \
        }                                                                                               \
    }

namespace bayeschoice {

// Eight bytes an entry. `capacity` counts the bytes that it owns: with none, the data are borrowed.
struct Value {
    std::uint64_t address;
    Int capacity, size, ndim, shape[5];

    template <class T = double>
    T* data() const {
        return reinterpret_cast<T*>(address);
    }

    void set_shape(const Int* sizes, Int count) {
        require(count <= 5, "an input has the wrong shape");
        size = 1, ndim = count;
        for (Int axis = 0; axis < count; ++axis) {
            require(sizes[axis] >= 0, "an input has the wrong shape");
            if (__builtin_mul_overflow(size, shape[axis] = sizes[axis], &size) || size >> 56) throw std::bad_alloc();
        }
    }

    // Keeps the last call's storage only at the same size, as room to spare would hide an overrun from the sanitizer.
    void resize(const Int* sizes, Int count) {
        set_shape(sizes, count);
        const Int bytes = std::max<Int>(8 * size, 1);
        if (bytes == capacity) return;
        release();
        if (!(address = reinterpret_cast<std::uint64_t>(std::malloc(bytes)))) throw std::bad_alloc();
        capacity = bytes;
    }

    void release() {
        if (capacity) std::free(data());
        capacity = 0;
    }

    template <class T>
    View<T> view() const {
        View<T> found;
        found.data = data<T>(), found.size = size;
        std::copy_n(shape, ndim, found.shape);
        return found;
    }
};

using Given = const Value*;
using Slot = Value*;

template <class T>
struct Input {
    Given given;

    Input(Given given, int ndim) : given(given) { require(given->ndim == ndim, "an input has the wrong type"); }
    View<const T> view() const { return given->view<const T>(); }
};

template <class T>
View<T> output(Slot slot, std::initializer_list<Int> sizes) {
    slot->resize(sizes.begin(), sizes.size());
    std::fill_n(slot->data<T>(), slot->size, T(0));
    return slot->view<T>();
}

struct Unlocked {
    explicit Unlocked(bool) {}  // a whole tape runs without the interpreter lock
};

}  // namespace bayeschoice
