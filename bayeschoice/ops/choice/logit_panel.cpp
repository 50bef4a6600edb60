#include "choice/logit.hpp"

namespace bayeschoice {

// From a standard normal to a uniform (shape 1) or a triangular (shape 2) on (-1, 1).
inline double shaped(double normal, Int shape, double& slope) {
    const double tails = std::erfc(std::fabs(normal) * 0.7071067811865476);
    const double density = 0.3989422804014327 * std::exp(-0.5 * normal * normal);
    const double rest = shape == 1 ? tails : std::sqrt(tails);
    slope = shape == 1 ? 2 * density : density / std::max(rest, 1e-300);
    return std::copysign(1 - rest, normal);
}

void PanelLogit::run() const {
    LogitBlock<PanelLogit> group(*this);
    std::vector<Vec> mean_sums(means), loading_sums(entries), pulls(dims);
    std::vector<double> own(dims * across), stretch(dims * across, 1.0);
    const bool outgrows_cache = group.first_line(blocks) * terms * across > 1 << 17;  // a megabyte
    while (group.next()) {
        for (Int q = 0; q < dims; ++q)
            for (int lane = 0; lane < lanes; ++lane) {
                const Int person = group.person(lane), at = q * across + lane;
                own[at] = person < 0 ? 0.0 : effects(q * people + person);
                if (shapes(q)) own[at] = shaped(own[at], shapes(q), stretch[at]);
            }
        if (dims || !group.block) group.set_effects(own.data());
        group.report(group.log_likelihood(outgrows_cache));

        const Vec weight = group.weights();
        for (Int k = 0; k < means; ++k) mean_sums[k] += weight * group.slopes[k];
        for (Int line = 0; line < group.shifted_lines(); ++line) group.report_shift(line, weight * group.line_slope(line));
        std::fill(pulls.begin(), pulls.end(), Vec{});
        for (Int e = 0; e < entries; ++e) {
            const Vec slope = weight * group.slopes[loaded(e)];
            loading_sums[e] += slope * load(&own[loading_on(e) * across]);
            pulls[loading_on(e)] += slope * loadings(e);
        }
        for (Int q = 0; q < dims; ++q)
            for (int lane = 0; lane < lanes; ++lane)
                if (group.person(lane) >= 0)
                    d_effects(q * people + group.person(lane)) = pulls[q][lane] * stretch[q * across + lane];
    }
    for (Int k = 0; k < means; ++k) d_mean(k) = sum(mean_sums[k]);
    for (Int e = 0; e < entries; ++e) d_loadings(e) = sum(loading_sums[e]);
}

}  // namespace bayeschoice
