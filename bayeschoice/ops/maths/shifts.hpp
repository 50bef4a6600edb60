// Offsets to the predictors of some cases that lie side by side, in a Vec or a Tile. shifts.py declares the inputs.
// `case_of(lane)` gives a lane's case, or -1 for a spare lane.
#include "maths/simd.hpp"

namespace bayeschoice {

// A spare lane repeats the case before it, as it does in the kernel's other inputs.
template <class Op, class Wide, class Case>
BAYESCHOICE_INLINE void add_offsets(const Op& op, std::vector<Wide>& values, Case case_of) {
    constexpr int width = sizeof(Wide) / sizeof(double);
    for (Int row = 0; row < op.shifted; ++row) {
        double each[width], last = 0;
        for (int lane = 0; lane < width; ++lane) {
            if (const Int own = case_of(lane); own >= 0) last = op.offsets(row, own);
            each[lane] = last;
        }
        Wide offset, &value = values[op.shifted_predictor(row)];
        std::memcpy(&offset, each, sizeof each);
        value = value + offset;
    }
}

// The caller has weighted the slopes.
template <class Op, class Wide, class Case>
BAYESCHOICE_INLINE void write_d_offsets(const Op& op, const std::vector<Wide>& slopes, Case case_of) {
    constexpr int width = sizeof(Wide) / sizeof(double);
    for (Int row = 0; row < op.shifted; ++row) {
        double each[width];
        std::memcpy(each, &slopes[op.shifted_predictor(row)], sizeof each);
        for (int lane = 0; lane < width; ++lane)
            if (const Int own = case_of(lane); own >= 0) op.d_offsets(row, own) = each[lane];
    }
}

}  // namespace bayeschoice
