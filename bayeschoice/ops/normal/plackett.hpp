// The bivariate and trivariate normal cdf by Plackett's identity: start from independence, and integrate the
// derivative with respect to the correlations. The nodes depend on the correlations alone, so they are set up once
// for many cases. The error is about 1e-15 times the root of the `margins` that each cdf reports.
#include "maths/normal.hpp"
namespace bayeschoice {
namespace plackett {

constexpr double pi = 3.14159265358979323846;
constexpr int most_nodes = 64;

// Gauss and Legendre's rules on [0, 1], of every size.
struct Rules {
    double node[most_nodes + 1][most_nodes], weight[most_nodes + 1][most_nodes];

    Rules() {
        for (int size = 1; size <= most_nodes; ++size)
            for (int i = 0; 2 * i < size; ++i) {
                double x = std::cos(pi * (i + 0.75) / (size + 0.5)), slope = 1;
                for (int newton = 0; newton < 6; ++newton) {
                    double value = x, previous = 1;
                    for (int n = 2; n <= size; ++n) {
                        const double next = ((2 * n - 1) * x * value - (n - 1) * previous) / n;
                        previous = value;
                        value = next;
                    }
                    slope = size * (x * value - previous) / (x * x - 1);
                    x -= value / slope;
                }
                node[size][i] = 0.5 - 0.5 * x;
                node[size][size - 1 - i] = 0.5 + 0.5 * x;
                weight[size][i] = weight[size][size - 1 - i] = 1 / ((1 - x * x) * slope * slope);
            }
    }
};

// Calls visit(1 + r, 1 - r, weight) at each node of an integral over r from 0 to `end`.
// In Fisher's z = atanh(r) the integrands are bounded within pi/4 of the real line, which sets the number of nodes.
template <class Visit>
void each_node(double end, const Visit& visit) {
    static const Rules rules;
    if (end == 0 || !(std::fabs(end) < 1)) return;
    const int panels = int(std::ceil(std::fabs(std::atanh(end)) / 3));
    const double width = std::atanh(end) / panels;
    const int size = std::min(most_nodes, 1 + int(16.5 / std::asinh(0.5 * pi / std::fabs(width))));
    for (int panel = 0; panel < panels; ++panel)
        for (int i = 0; i < size; ++i) {
            const double odds = std::exp(2 * width * (panel + rules.node[size][i]));
            const double one_less = 2 / (1 + odds), one_more = odds * one_less;
            visit(one_more, one_less, width * rules.weight[size][i] * one_more * one_less);
        }
}

// A multiple of the bivariate density, as a function of (h + k)**2 and (h - k)**2.
struct Density {
    double on_sum, on_gap, height;

    Density(double one_more, double one_less, double weight)
        : on_sum(-0.25 / one_more), on_gap(-0.25 / one_less),
          height(weight / (2 * pi * std::sqrt(one_more * one_less))) {}

    BAYESCHOICE_INLINE Vec operator()(Vec sum_squared, Vec gap_squared) const {
        return height * exp_no_overflow(on_sum * sum_squared + on_gap * gap_squared);
    }
};

class Bivariate {
    std::vector<Density> nodes;

public:
    explicit Bivariate(double rho = 0) {
        each_node(rho, [&](auto... node) { nodes.emplace_back(node...); });
    }

    // The cdf at finite limits; `margins` becomes the product of the two marginal cdfs.
    Vec cdf(const Vec* limit, Vec& margins) const {
        const Vec sum = limit[0] + limit[1], gap = limit[0] - limit[1];
        const Vec sum_squared = sum * sum, gap_squared = gap * gap;
        Vec gain = {};
        for (const Density& node : nodes) gain += node(sum_squared, gap_squared);
        margins = normal_cdf(limit[0]) * normal_cdf(limit[1]);
        return margins + gain;
    }
};

// One variable starts independent of the other two, and its two correlations grow together (Genz, 2004).
class Trivariate {
    struct Node {
        Density pair;
        double on_loose, on_partner, on_third;  // the third limit, standardised given the pair
    };
    int loose = 0;
    Bivariate others;
    std::vector<Node> nodes[2];

public:
    Trivariate() = default;

    // rho[i] is the correlation between the two variables other than i.
    explicit Trivariate(const double* rho) {
        for (int i = 1; i < 3; ++i)
            if (std::fabs(rho[i]) > std::fabs(rho[loose])) loose = i;  // it has the least multiple correlation
        const double fixed = rho[loose], fixed_rest = (1 - fixed) * (1 + fixed);
        const double with[2] = {rho[(loose + 2) % 3], rho[(loose + 1) % 3]};
        const double further = (with[1] - fixed * with[0]) / std::sqrt(fixed_rest);
        const double multiple = std::min(std::hypot(with[0], further), 1 - 1e-16);
        others = Bivariate(fixed);
        each_node(multiple, [&](double one_more, double one_less, double weight) {
            for (int side = 0; side < 2; ++side) {
                const double share = with[side] / multiple, grown = 0.5 * (one_more - one_less);
                const double near = share * grown, far = with[1 - side] / multiple * grown;
                const double near_rest = (1 - near) * (1 + near);
                const double scale = 1 / std::sqrt(near_rest * fixed_rest * one_more * one_less);
                nodes[side].push_back({Density(1 + near, 1 - near, weight * share), (near * fixed - far) * scale,
                                       (near * far - fixed) * scale, near_rest * scale});
            }
        });
    }

    // `margins` becomes the product of the three marginal cdfs, or the cdf at the start of the path if that is more.
    Vec cdf(const Vec* limit, Vec& margins) const {
        const Vec own = limit[loose], rest[2] = {limit[(loose + 1) % 3], limit[(loose + 2) % 3]};
        const Vec margin = normal_cdf(own), start = margin * others.cdf(rest, margins);
        margins = max(margins * margin, start);
        Vec gain = {};
        for (int side = 0; side < 2; ++side) {
            const Vec partner = rest[side], third = rest[1 - side];
            const Vec sum_squared = (own + partner) * (own + partner), gap_squared = (own - partner) * (own - partner);
            for (const Node& node : nodes[side])
                gain += node.pair(sum_squared, gap_squared) *
                        normal_cdf(node.on_loose * own + node.on_partner * partner + node.on_third * third);
        }
        return start + gain;
    }
};

}  // namespace plackett
}  // namespace bayeschoice
