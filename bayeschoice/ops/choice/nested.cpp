#include "maths/simd.hpp"

namespace bayeschoice {

// Applies a function of vectors to the first values of a buffer, which has room for whole vectors.
template <class Function>
BAYESCHOICE_INLINE void map_vectors(const std::vector<double>& from, std::vector<double>& to, Int count, Function function) {
    for (Int at = 0; at < count; at += lanes) store(&to[at], function(load(&from[at])));
}

// Cases go in batches, so that each exponential and logarithm is one pass over a flat buffer.
void NestedLogit::run() const {
    constexpr Int batch = 64;
    const auto exponential = [](Vec x) { return exp_no_overflow(x); };
    const auto logarithm = [](Vec x) { return log(x); };
    const Int cells = batch * nests;
    std::vector<double> scaled, odds, per_lambda(nests), tops(cells), sums(cells, 1.0), inclusive(cells), levels(cells);
    std::vector<double> shares(cells), masses(batch, 1.0), log_masses(batch);
    for (Int m = 0; m < nests; ++m) per_lambda[m] = 1 / dissimilarities(m);

    for (Int first = 0; first < cases; first += batch) {
        const Int count = std::min(batch, cases - first), base = starts(first), lines = starts(first + count) - base;
        const Int* start = &starts(first);
        if (Int(scaled.size()) < lines + lanes) scaled.resize(lines + lanes), odds.resize(lines + lanes);

        std::fill(tops.begin(), tops.end(), -infinity);
        for (Int one = 0; one < count; ++one) {
            require(start[one] <= chosen(first + one) && chosen(first + one) < start[one + 1], "chosen is out of range");
            double* top = &tops[one * nests];
            for (Int row = start[one]; row < start[one + 1]; ++row) top[nest(row)] = std::max(top[nest(row)], utilities(row));
            for (Int row = start[one]; row < start[one + 1]; ++row)
                scaled[row - base] = (utilities(row) - top[nest(row)]) * per_lambda[nest(row)];
        }
        map_vectors(scaled, odds, lines, exponential);

        // An empty nest's level is minus infinity by its top, so its sum may be 1, which is quick to take the log of.
        for (Int cell = 0; cell < count * nests; ++cell) sums[cell] = tops[cell] == -infinity;
        for (Int one = 0; one < count; ++one)
            for (Int row = start[one]; row < start[one + 1]; ++row) sums[one * nests + nest(row)] += odds[row - base];
        map_vectors(sums, inclusive, count * nests, logarithm);

        for (Int one = 0, cell = 0; one < count; ++one, cell += nests) {
            double top = -infinity;
            for (Int m = 0; m < nests; ++m)
                top = std::max(top, levels[cell + m] = tops[cell + m] + dissimilarities(m) * inclusive[cell + m]);
            for (Int m = 0; m < nests; ++m) levels[cell + m] -= top;
        }
        map_vectors(levels, shares, count * nests, exponential);
        for (Int one = 0; one < count; ++one) {
            masses[one] = 0;
            for (Int m = 0; m < nests; ++m) masses[one] += shares[one * nests + m];
        }
        map_vectors(masses, log_masses, count, logarithm);
        map_vectors(sums, sums, count * nests, [](Vec x) { return 1.0 / x; });

        for (Int one = 0, cell = 0; one < count; ++one, cell += nests) {
            const Int pick = chosen(first + one), own = nest(pick);
            const double weight = weights(first + one), per_mass = 1 / masses[one];
            pointwise(first + one) = scaled[pick - base] - inclusive[cell + own] + levels[cell + own] - log_masses[one];
            total() += weight * pointwise(first + one);
            for (Int row = start[one]; row < start[one + 1]; ++row) {
                const Int m = nest(row);
                const double within = odds[row - base] * sums[cell + m], in_own = m == own;
                const double inner = ((row == pick) - in_own * within) * per_lambda[m];
                const double slope = weight * (inner + (in_own - shares[cell + m] * per_mass) * within);
                d_utilities(row) = slope;
                d_dissimilarities(m) -= slope * (scaled[row - base] - inclusive[cell + m]);
            }
        }
    }
}

}  // namespace bayeschoice
