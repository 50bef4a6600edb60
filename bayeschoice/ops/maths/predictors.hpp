// Linear predictors and their adjoint for one block of cases, a case to a lane. predictors.py packs the inputs.
#include "maths/simd.hpp"

namespace bayeschoice {

struct Block {
    Int first;
    int count;

    Block(Int first, Int cases) : first(first), count(static_cast<int>(std::min<Int>(lanes, cases - first))) {}

    // A short last block repeats its last case in the spare lanes.
    BAYESCHOICE_INLINE Vec read(const double* row) const {
        if (count == lanes) return load(row + first);
        Vec x;
        for (int lane = 0; lane < lanes; ++lane) x[lane] = row[first + std::min(lane, count - 1)];
        return x;
    }

    Vec weights(const double* row) const { return select(lane_numbers < double(count), read(row), splat(0.0)); }

    void write(double* row, Vec x) const {
        for (int lane = 0; lane < count; ++lane) row[first + lane] = x[lane];
    }
};

template <class Op>
class Predictors {
   public:
    std::vector<Vec> value, slope;

    Predictors(const Op& op, Int count)
        : value(count), slope(count), op(op), column(op.distinct), sums(op.slots), coefficient(op.slots) {
        for (Int slot = 0; slot < op.slots; ++slot) coefficient[slot] = op.coefficients(op.slot_term(slot));
    }

    void evaluate(const Block& block) {
        for (Int i = 0; i < op.distinct; ++i) column[i] = block.read(&op.columns(i, 0));
        std::fill(value.begin(), value.end(), splat(0.0));
        for (Int slot = 0; slot < op.slots; ++slot)
            value[op.slot_predictor(slot)] += coefficient[slot] * column[op.slot_column(slot)];
    }

    // Adds the block's slopes, which the caller has weighted.
    void accumulate() {
        for (Int slot = 0; slot < op.slots; ++slot)
            sums[slot] += slope[op.slot_predictor(slot)] * column[op.slot_column(slot)];
    }

    void write_gradient() const {
        for (Int slot = 0; slot < op.slots; ++slot) op.d_coefficients(op.slot_term(slot)) += sum(sums[slot]);
    }

   private:
    const Op& op;
    std::vector<Vec> column, sums;
    std::vector<double> coefficient;
};

// log (M - 1)! for M from 0 to `most`; 0 where M is 0. std::lgamma is not safe across threads.
inline std::vector<double> log_orderings(Int most) {
    std::vector<double> table(most + 1);
    for (Int m = 3; m <= most; ++m) table[m] = table[m - 1] + std::log(m - 1.0);
    return table;
}

}  // namespace bayeschoice
