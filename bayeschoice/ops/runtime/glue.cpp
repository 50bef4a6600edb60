// The loop that runs a tape, and PyTensor's own small ops as its steps. Whole numbers and booleans are doubles here.
#include "runtime/tape_values.hpp"

namespace bayeschoice {

// An operand of an elementwise op: as large as the result, or one number.
struct Operand {
    const double* data;
    Int stride;

    Operand(Given given, Slot result) : data(given->data()), stride(given->size != 1) {
        require(!stride || std::equal(given->shape, given->shape + given->ndim, result->shape), "the shapes of two operands differ");
    }
    double operator[](Int i) const { return data[i * stride]; }
};

inline double* shaped_like(const Given* in, Slot result) {
    Given widest = in[0];
    for (const Given* one = in; *one; ++one)
        if (widest->size == 1) widest = *one;
    result->resize(widest->shape, widest->ndim);
    return result->data();
}

template <class F>
void unary(const Given* in, Slot result, F f) {
    double* to = shaped_like(in, result);
    for (Int i = 0, size = result->size; i < size; ++i) to[i] = f(in[0]->data()[i]);
}

// From the left, over two operands or more.
template <class F>
void folded(const Given* in, Slot result, F f) {
    double* to = shaped_like(in, result);
    const Operand first(in[0], result);
    for (Int i = 0, size = result->size; i < size; ++i) to[i] = first[i];
    for (const Given* one = in + 1; *one; ++one) {
        const Operand next(*one, result);
        for (Int i = 0, size = result->size; i < size; ++i) to[i] = f(to[i], next[i]);
    }
}

inline void choose(const Given* in, Slot result) {
    double* to = shaped_like(in, result);
    const Operand where(in[0], result), yes(in[1], result), no(in[2], result);
    for (Int i = 0; i < result->size; ++i) to[i] = where[i] != 0 ? yes[i] : no[i];
}

inline void total(Given given, Slot result) {
    double sum = 0;
    for (Int i = 0; i < given->size; ++i) sum += given->data()[i];
    output<double>(result, {})() = sum;
}

// The same data in another shape, of which one size may be -1.
inline void reshape(Given given, const double* wanted, Int count, Slot result) {
    Int sizes[5];
    require(count <= 5, "an input has the wrong shape");
    for (Int axis = 0; axis < count; ++axis) sizes[axis] = wanted[axis] == -1 ? 1 : Int(wanted[axis]);
    result->set_shape(sizes, count);
    if (const Int open = std::find(wanted, wanted + count, -1.0) - wanted; open < count) {
        sizes[open] = result->size ? given->size / result->size : 0;
        result->set_shape(sizes, count);
    }
    result->address = given->address;
    require(result->size == given->size, "an array cannot take that shape");
}

// Adds and drops axes of length 1. `order` gives each new axis's old place, or -1.
inline void shuffle(Given given, Given order, Slot result) {
    double sizes[5];
    for (Int axis = 0; axis < order->size; ++axis) sizes[axis] = order->data()[axis] < 0 ? 1 : given->shape[Int(order->data()[axis])];
    reshape(given, sizes, order->size, result);
}

inline void allocate(const Given* in, Slot result) {
    Int sizes[5], count = 0;
    for (; in[count + 1]; ++count) sizes[count] = Int(*in[count + 1]->data());
    result->resize(sizes, count);
    require(in[0]->size == 1, "an input has the wrong shape");
    std::fill_n(result->data(), result->size, *in[0]->data());
}

inline void stack(const Given* in, Slot result) {
    Int count = 0;
    while (in[count]) ++count;
    const View<double> to = output<double>(result, {count});
    for (Int i = 0; i < count; ++i) to(i) = *in[i]->data();
}

inline void pick(Given vector, Int index, Slot result) {
    require(-vector->size <= index && index < vector->size, "an index is out of range");
    output<double>(result, {})() = vector->data()[index < 0 ? index + vector->size : index];
}

}  // namespace bayeschoice

#define UNARY(name, value) BAYESCHOICE_STEP(step_##name, unary(in, out[0], [](double x) -> double { return value; }))
#define FOLDED(name, value) BAYESCHOICE_STEP(step_##name, folded(in, out[0], [](double x, double y) -> double { return value; }))

UNARY(Neg, -x)
UNARY(Abs, std::fabs(x))
UNARY(Sqr, x * x)
UNARY(Sqrt, std::sqrt(x))
UNARY(Reciprocal, 1 / x)
UNARY(Exp, std::exp(x))
UNARY(Log, std::log(x))
UNARY(Log1p, std::log1p(x))
UNARY(Tanh, std::tanh(x))
UNARY(Sigmoid, 1 / (1 + std::exp(-x)))
UNARY(Softplus, std::max(x, 0.0) + std::log1p(std::exp(-std::fabs(x))))
FOLDED(Add, x + y)
FOLDED(Sub, x - y)
FOLDED(Mul, x * y)
FOLDED(TrueDiv, x / y)
FOLDED(Pow, std::pow(x, y))
FOLDED(Maximum, x < y || y != y ? y : x)
FOLDED(Second, ((void)x, y))
FOLDED(EQ, x == y)
FOLDED(LT, x < y)
FOLDED(LE, x <= y)
FOLDED(GT, x > y)
FOLDED(GE, x >= y)
BAYESCHOICE_STEP(step_Switch, choose(in, out[0]))
BAYESCHOICE_STEP(step_Sum, total(in[0], out[0]))
BAYESCHOICE_STEP(step_Shape, std::copy_n(in[0]->shape, in[0]->ndim, output<double>(out[0], {in[0]->ndim}).data))
BAYESCHOICE_STEP(step_Reshape, reshape(in[0], in[1]->data(), in[1]->size, out[0]))
BAYESCHOICE_STEP(step_DimShuffle, shuffle(in[0], in[1], out[0]))
BAYESCHOICE_STEP(step_Alloc, allocate(in, out[0]))
BAYESCHOICE_STEP(step_MakeVector, stack(in, out[0]))
BAYESCHOICE_STEP(step_Subtensor, pick(in[0], Int(*in[1]->data()), out[0]))

// The program is, for each step, its function, then its inputs and its outputs, each list ended by a null.
BAYESCHOICE_EXPORT const char* run_tape(void* const* program) {
    using namespace bayeschoice;
    while (*program) {
        const auto step = reinterpret_cast<const char* (*)(const Given*, const Slot*)>(*program++);
        const auto in = reinterpret_cast<const Given*>(program);
        while (*program++) {}
        const auto out = reinterpret_cast<const Slot*>(program);
        while (*program++) {}
        if (const char* failure = step(in, out)) return failure;
    }
    return nullptr;
}

BAYESCHOICE_EXPORT void release_tape(bayeschoice::Value* values, bayeschoice::Int count) {
    for (bayeschoice::Int i = 0; i < count; ++i) values[i].release();
}
