// The log of the integral of a log-concave function that lies under the standard normal density.
// Concavity means that a coarse grid cannot lose the peak, so tiny probabilities keep their relative accuracy.
#include "maths/normal.hpp"
namespace bayeschoice {
namespace log_concave {

constexpr int rule_size = 32, grid_size = 16, most_panels = 200;
constexpr double negligible = 36;  // how far below its peak the log of the integrand stops mattering

// Clenshaw and Curtis's rule on [0, 1]. It includes the ends, so that no cliff can hide beside one.
struct Rule {
    double node[rule_size], weight[rule_size];
    double last[2][rule_size];  // these give the interpolant's two highest Chebyshev coefficients

    Rule() {
        const int degree = rule_size - 1;
        for (int i = 0; i < rule_size; ++i) {
            const double angle = 3.14159265358979323846 * i / degree, share = (i % degree ? 1.0 : 0.5) / degree;
            double series = 1;
            for (int k = 2; k < degree; k += 2) series -= 2 * std::cos(k * angle) / (k * k - 1);
            node[i] = 0.5 - 0.5 * std::cos(angle);
            weight[i] = share * series;
            for (int k = 0; k < 2; ++k) last[k][i] = share * std::cos((degree - k) * angle);
        }
    }
};

struct Panel {
    double from, to, area, error;
};

// Narrows [from, to] to the part that matters, and gives the highest value seen.
template <class Function>
double narrow(const Function& log_f, double& from, double& to, double& peak_at) {
    double peak = -infinity;
    for (int round = 0; round < 60; ++round) {
        const double step = (to - from) / (grid_size - 1), start = from;
        double values[grid_size];
        for (int i = 0; i < grid_size; i += lanes)
            store(values + i, log_f(start + step * (lane_numbers + double(i))));
        const int best = int(std::max_element(values, values + grid_size) - values);
        peak = values[best];
        peak_at = start + step * best;
        int first = best, last = best;
        while (first > 0 && values[first] >= peak - negligible) --first;
        while (last < grid_size - 1 && values[last] >= peak - negligible) ++last;
        from = start + step * first;
        if (last < grid_size - 1) to = start + step * last;
        if (last - first >= grid_size / 2) break;
    }
    return peak;
}

template <class Function>
Panel measure(const Function& log_f, double peak, double from, double to) {
    static const Rule rule;
    Vec area = {}, highest = {}, next = {};
    for (int i = 0; i < rule_size; i += lanes) {
        const Vec height = exp(log_f(from + (to - from) * load(rule.node + i)) - peak);
        area += height * load(rule.weight + i);
        highest += height * load(rule.last[0] + i);
        next += height * load(rule.last[1] + i);
    }
    return {from, to, (to - from) * sum(area), (to - from) * (std::fabs(sum(highest)) + std::fabs(sum(next)))};
}

// `log_f` takes and gives a Vec. The error estimate, which is cautious, is brought below `tolerance` of the integral.
template <class Function>
double log_integral(const Function& log_f, double lower, double upper, double tolerance) {
    if (lower >= upper) return -infinity;
    const double anywhere = log_f(splat(std::min(std::max(0.0, lower), upper)))[0];
    if (!std::isfinite(anywhere)) return anywhere;
    const double reach = std::sqrt(2 * (negligible - anywhere)) * (1 + 1e-12);  // the normal density is lower beyond it
    double from = std::max(lower, -reach), to = std::min(upper, reach), peak_at;
    const double peak = narrow(log_f, from, to, peak_at);
    if (!(peak > -1e13)) return peak;  // rounding in log_f now exceeds what integration would add

    Panel panels[most_panels];
    int count = 0;
    if (peak_at > from) panels[count++] = measure(log_f, peak, from, peak_at);
    if (peak_at < to) panels[count++] = measure(log_f, peak, peak_at, to);
    for (;;) {
        double area = 0, error = 0;
        int worst = 0;
        for (int i = 0; i < count; ++i) {
            area += panels[i].area;
            error += panels[i].error;
            if (panels[i].error > panels[worst].error) worst = i;
        }
        if (!(error > area * (tolerance - 1e-14 * peak)) || count == most_panels) return peak + std::log(area);
        const Panel whole = panels[worst];
        panels[worst] = measure(log_f, peak, whole.from, 0.5 * (whole.from + whole.to));
        panels[count++] = measure(log_f, peak, 0.5 * (whole.from + whole.to), whole.to);
    }
}

}  // namespace log_concave
}  // namespace bayeschoice
