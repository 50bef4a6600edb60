#include "logit.hpp"

void bayeschoice::IntegratedLogit::run() const {
    require(sets > 0 && count > 0, "points has the wrong shape");
    LogitBlock<IntegratedLogit> four(*this);
    std::vector<Vec> sums(means + entries);
    for (Int block = 0; block < blocks; ++block) {
        // A running log-sum: every sum is held relative to the largest log-likelihood so far.
        Vec top = splat(-std::numeric_limits<double>::max()), mass = {};
        std::fill(sums.begin(), sums.end(), Vec{});
        for (Int point = 0; point < count; ++point) {
            const double* effects = points.data + ((block % sets) * count + point) * dims * lanes;
            four.set_effects(effects);
            const Vec value = four.log_likelihood(block);
            if (any(value > top)) {
                const Vec raised = max(top, value), shrink = exp_no_overflow(top - raised);
                for (Vec& one : sums) one *= shrink;
                mass *= shrink;
                top = raised;
            }
            const Vec share = exp_no_overflow(value - top);
            mass += share;
            for (Int k = 0; k < means; ++k) sums[k] += share * four.slopes[k];
            for (Int e = 0; e < entries; ++e)
                sums[means + e] += share * four.slopes[loaded(e)] * load(effects + loading_on(e) * lanes);
        }
        four.report(block, top + log(mass / double(count)));
        const Vec weight = four.weights(block) / mass;
        for (Int k = 0; k < means; ++k) d_mean(k) += sum(weight * sums[k]);
        for (Int e = 0; e < entries; ++e) d_loadings(e) += sum(weight * sums[means + e]);
    }
}
