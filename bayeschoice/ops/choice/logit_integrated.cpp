#include "choice/logit.hpp"

void bayeschoice::IntegratedLogit::run() const {
    require(sets > 0 && count > 0, "draws has the wrong shape");
    LogitBlock<IntegratedLogit> group(*this);
    std::vector<Vec> sums(means + entries);
    while (group.next()) {
        // A running log-sum: every sum is held relative to the largest log-likelihood so far.
        Vec top = splat(-std::numeric_limits<double>::max()), mass = {};
        std::fill(sums.begin(), sums.end(), Vec{});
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
        }
        group.report(top + log(mass / double(count)));
        const Vec weight = group.weights() / mass;
        for (Int k = 0; k < means; ++k) d_mean(k) += sum(weight * sums[k]);
        for (Int e = 0; e < entries; ++e) d_loadings(e) += sum(weight * sums[means + e]);
    }
}
