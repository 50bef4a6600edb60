#include "choice/logit.hpp"

void bayeschoice::IntegratedLogit::run() const {
    require(sets > 0 && count > 0, "draws has the wrong shape");
    LogitBlock<IntegratedLogit> group(*this);
    std::vector<Vec> sums;
    while (group.next()) {
        // A running log-sum: every sum is held relative to the largest log-likelihood so far.
        Vec top = splat(-std::numeric_limits<double>::max()), mass = {};
        const Int first_shift = means + entries, shifted_lines = group.shifted_lines();
        sums.assign(first_shift + shifted_lines, Vec{});
        for (Int draw = 0; draw < count; ++draw) {
            const double* effects = group.draw(draw);
            group.set_effects(effects);
            const Vec value = group.log_likelihood();
            if (any(value > top)) {
                const Vec raised = max(top, value), shrink = exp_no_overflow(top - raised);
                for (Vec& one : sums) one *= shrink;
                mass *= shrink;
                top = raised;
            }
            const Vec share = exp_no_overflow(value - top);
            mass += share;
            for (Int k = 0; k < means; ++k) sums[k] += share * group.slopes[k];
            for (Int e = 0; e < entries; ++e)
                sums[means + e] += share * group.slopes[loaded(e)] * load(effects + loading_on(e) * across);
            for (Int line = 0; line < shifted_lines; ++line) sums[first_shift + line] += share * group.line_slope(line);
        }
        group.report(top + log(mass / double(count)));
        const Vec weight = group.weights() / mass;
        for (Int k = 0; k < means; ++k) d_mean(k) += sum(weight * sums[k]);
        for (Int e = 0; e < entries; ++e) d_loadings(e) += sum(weight * sums[means + e]);
        for (Int line = 0; line < shifted_lines; ++line) group.report_shift(line, weight * sums[first_shift + line]);
    }
}
