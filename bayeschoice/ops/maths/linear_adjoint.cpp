#include "maths/simd.hpp"

void bayeschoice::LinearAdjoint::run() const {
    for (Int term = 0; term < terms; ++term) {
        const double* column = columns.data + term * rows;
        Vec sums[4] = {};  // independent sums, so that the additions overlap
        Int row = 0;
        for (; row + 4 * lanes <= rows; row += 4 * lanes)
            for (int part = 0; part < 4; ++part)
                sums[part] += load(column + row + part * lanes) * load(&bar(row + part * lanes));
        product(term) = sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
        for (; row < rows; ++row) product(term) += column[row] * bar(row);
    }
}
