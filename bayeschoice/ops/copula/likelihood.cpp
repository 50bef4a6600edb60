#include "copula/tau.hpp"
#include "maths/shifts.hpp"

namespace bayeschoice::copula {

// The linear predictors of one tile, and the gradient that they gather over all tiles.
class TilePredictors {
   public:
    explicit TilePredictors(const CopulaLikelihood& op) : op(op), sums(op.slots, splat(0.0)) {}

    BAYESCHOICE_INLINE Tile value(Int tile, Int predictor, Tile start) const {
        for (Int slot = op.slot_starts(predictor); slot < op.slot_starts(predictor + 1); ++slot)
            start = start + op.coefficients(op.slot_term(slot)) * column(tile, slot);
        return start;
    }

    BAYESCHOICE_INLINE void accumulate(Int tile, Int predictor, const Tile& slope) {
        for (Int slot = op.slot_starts(predictor); slot < op.slot_starts(predictor + 1); ++slot)
            sums[slot] += fold(slope * column(tile, slot));
    }

    void write_gradient() const {
        for (Int slot = 0; slot < op.slots; ++slot) op.d_coefficients(op.slot_term(slot)) += sum(sums[slot]);
    }

   private:
    BAYESCHOICE_INLINE Tile column(Int tile, Int slot) const {
        return load_tile(op.columns.data + (tile * op.distinct + op.slot_column(slot)) * tile_rows);
    }

    const CopulaLikelihood& op;
    std::vector<Vec> sums;
};

// The log-sum of the rivals of `chosen`. Their utilities become their shares among themselves.
inline Tile rivals_log_sum(std::vector<Tile>& utilities, Int chosen) {
    const Int alts = utilities.size();
    Tile top = -infinity, total = 0.0;
    for (Int alt = 0; alt < alts; ++alt) {
        if (alt != chosen) top = select(top > utilities[alt], top, utilities[alt]);
    }
    const TileMask none = top == -infinity;
    const Tile shift = select(none, 0.0, top);
    for (Int alt = 0; alt < alts; ++alt) {
        if (alt != chosen) total = total + (utilities[alt] = exp(utilities[alt] - shift));
    }
    total = select(none, 1.0, total);
    const Tile inverse = 1.0 / total;
    for (Int alt = 0; alt < alts; ++alt) {
        if (alt != chosen) utilities[alt] = utilities[alt] * inverse;
    }
    return top + log(total);
}

}  // namespace bayeschoice::copula

void bayeschoice::CopulaLikelihood::run() const {
    using namespace copula;
    using copula::Tile;
    TilePredictors predictors(*this);
    std::vector<Tile> utilities(alts);
    std::vector<Point> theta(equations);
    std::vector<double> level(equations);
    for (Int k = 0; k < equations; ++k) {
        theta[k] = theta_of(family(k), turns(k), tau(k));
        level[k] = -std::log(sd(k)) - log_root_two_pi;
    }

    for (Int tile = 0; tile < tiles; ++tile) {
        const Int own = chosen(tile), k = equation(tile), *cases_here = &members(tile, 0);
        double by_row[tile_rows];
        for (int row = 0; row < tile_rows; ++row) by_row[row] = cases_here[row] < 0 ? 0.0 : weights(cases_here[row]);
        for (Int alt = 0; alt < alts; ++alt)
            utilities[alt] = predictors.value(tile, alt, load_tile(&closed(tile, alt, 0)));
        const auto case_of = [&](int row) { return cases_here[row]; };
        add_offsets(*this, utilities, case_of);
        const Tile rivals = rivals_log_sum(utilities, own);
        const TileMask alone = rivals == -infinity;  // such a choice is certain, and tells nothing
        const Tile index = select(alone, 0.0, utilities[own] - rivals);
        const Tile weight = load_tile(by_row), pull = select(alone, 0.0, weight);

        const bool seen = k >= 0;
        const double precision = seen ? 1.0 / sd(k) : 0.0;
        const Tile z = seen ? predictors.value(tile, alts + k, -load_tile(&outcome(tile, 0))) * -precision : 0.0;
        const Conditional h = seen ? conditional(family(k), turns(k), probit(), index, z, theta[k].value)
                                   : conditional(independent, 0, probit(), index, z, 0.0);
        const Tile term = select(alone, 0.0, h.value) - 0.5 * z * z + (seen ? level[k] : 0.0);
        total() += sum(fold(weight * term));
        store(by_row, term);
        for (int row = 0; row < tile_rows; ++row) {
            if (cases_here[row] >= 0) pointwise(cases_here[row]) = by_row[row];
        }

        const Tile d_index = pull * h.d_u, d_z = pull * h.d_v - weight * z;
        const auto d_utility = [&](Int alt) { return alt == own ? d_index : -d_index * utilities[alt]; };
        for (Int alt = 0; alt < alts; ++alt) predictors.accumulate(tile, alt, d_utility(alt));
        if (shifted) {
            for (Int alt = 0; alt < alts; ++alt) utilities[alt] = d_utility(alt);
            write_d_offsets(*this, utilities, case_of);
        }
        if (!seen) continue;
        predictors.accumulate(tile, alts + k, -precision * d_z);
        d_sd(k) -= sum(fold(weight + d_z * z)) * precision;
        d_tau(k) += sum(fold(pull * h.d_theta)) * theta[k].slope;
    }
    predictors.write_gradient();
}
