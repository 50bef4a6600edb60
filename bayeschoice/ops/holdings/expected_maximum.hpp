// E max(m[j] + e[j]) for normal errors, a vector of cases at a time. The covariance is that of each error less the first.
#include "normal/plackett.hpp"
#include "maths/small_matrix.hpp"
namespace bayeschoice {

// P(x < limit) for x ~ Normal(0, covariance) in up to four dimensions. A sum of such terms needs absolute accuracy
// only, so this does without the logs and the care for the tails that make `Rectangle` slower.
class Orthant {
    static constexpr int most = 4;
    Int dims;
    double inverse_sd[most] = {};
    plackett::Bivariate two;
    plackett::Trivariate three, given;  // with four: the last three, alone and given the first
    double on_first[3] = {}, inverse_rest[3] = {};
    int nodes = 0;

    // Integrates the first variable over its shorter tail, until the density has fallen by exp(-30).
    Vec four(const Vec* limit) const {
        static const plackett::Rules rules;
        const Vec near = abs(limit[0]), width = sqrt(near * near + 60.0) - near;
        const Mask above = limit[0] > 0.0;
        Vec tail = {}, margins, rest[3];
        for (int i = 0; i < nodes; ++i) {
            const Vec depth = near + width * rules.node[nodes][i], x = select(above, depth, -depth);
            for (int k = 0; k < 3; ++k) rest[k] = (limit[k + 1] - on_first[k] * x) * inverse_rest[k];
            tail += rules.weight[nodes][i] * normal_pdf(x) * given.cdf(rest, margins);
        }
        return select(above, three.cdf(limit + 1, margins) - width * tail, width * tail);
    }

public:
    explicit Orthant(const Matrix& covariance) : dims(covariance.rows) {
        require(dims <= most, "the exact expected maximum takes at most five alternatives");
        for (Int i = 0; i < dims; ++i) inverse_sd[i] = 1 / std::sqrt(covariance(i, i));
        const auto rho = [&](Int i, Int j) { return covariance(i, j) * inverse_sd[i] * inverse_sd[j]; };
        if (dims == 2) two = plackett::Bivariate(rho(0, 1));
        if (dims < 3) return;
        const Int first = dims - 3;
        double opposite[] = {rho(first + 1, first + 2), rho(first, first + 2), rho(first, first + 1)}, steepest = 0;
        three = plackett::Trivariate(opposite);
        if (dims < 4) return;
        for (int k = 0; k < 3; ++k) {
            on_first[k] = rho(0, k + 1);
            inverse_rest[k] = 1 / std::sqrt((1 - on_first[k]) * (1 + on_first[k]));
            steepest = std::max(steepest, inverse_rest[k]);
        }
        for (int k = 0; k < 3; ++k) {
            const int a = (k + 1) % 3, b = (k + 2) % 3;
            opposite[k] = (opposite[k] - on_first[a] * on_first[b]) * inverse_rest[a] * inverse_rest[b];
        }
        given = plackett::Trivariate(opposite);
        nodes = steepest < 4 ? int(8 + 14 * steepest) : plackett::most_nodes;
    }

    BAYESCHOICE_INLINE Vec operator()(const Vec* upper) const {
        Vec limit[most], margins;
        // In doubles a limit of 40 is the same as an infinite one.
        for (Int i = 0; i < dims; ++i) limit[i] = min(max(upper[i] * inverse_sd[i], splat(-40.0)), splat(40.0));
        switch (dims) {
            case 0: return splat(1.0);
            case 1: return normal_cdf(limit[0]);
            case 2: return two.cdf(limit, margins);
            case 3: return three.cdf(limit, margins);
            default: return four(limit);
        }
    }
};

class ExpectedMaximum {
public:
    enum Method { exact, logsum, simulation };

    // `normals` (draws, alternatives - 1) serve the simulation.
    ExpectedMaximum(const Matrix& covariance, Int method, const View<const double>& normals)
        : count(covariance.rows + 1), method(method), covariance(covariance), factor(covariance), normals(normals) {
        if (!(valid = factor.factorise())) return;
        if (method == exact) prepare_exact();
        if (method == simulation) prepare_simulation();
    }

    // `slopes` gets the derivative in each mean, which is the probability of that choice, and then one for each pair
    // of alternatives, which `d_covariance` reads. A covariance that is not positive definite gives NaN.
    BAYESCHOICE_INLINE Vec operator()(const Vec* means, Vec* slopes) const {
        if (valid && method == exact)
            return count == 2 ? of_two(means, slopes) : by_formula(means, slopes, slopes + count);
        std::fill_n(slopes, count + count * (count - 1) / 2, Vec{});
        if (!valid) return splat(std::nan(""));
        if (method == logsum) return by_logsum(means, slopes, slopes + count);
        return by_simulation(means, slopes, slopes + count);
    }

    // Turns weighted sums of the pairs' slopes into the derivative in the covariance. They are slopes in the variance
    // of each pair's difference; or, in a simulation, in the entries of the Cholesky factor.
    static Matrix d_covariance(Matrix covariance, Int method, const double* by_pair) {
        const Int size = covariance.rows;
        Matrix result(size, size);
        if (method != simulation) {
            for (Int j = 0; j < size; ++j) {
                result(j, j) += *by_pair++;
                for (Int k = 0; k < j; ++k, ++by_pair) {
                    result(j, j) += *by_pair, result(k, k) += *by_pair;
                    result(j, k) = result(k, j) = -*by_pair;
                }
            }
            return result;
        }
        if (!covariance.factorise()) return result;
        for (Int i = 0; i < size; ++i)
            for (Int j = 0; j <= i; ++j) result(i, j) = *by_pair++;
        Matrix middle = covariance.transposed() * result;
        for (Int i = 0; i < size; ++i)
            for (Int j = 0; j <= i; ++j) middle(i, j) = middle(j, i) = 0.5 * middle(i, j);
        const Matrix inverse = covariance.lower_inverse();
        return inverse.transposed() * middle * inverse;
    }

private:
    // Two alternatives that tie: the variance of their difference, and how the others' gaps to the first depend on it.
    struct Tie {
        Int first, second;
        double variance, inverse_sd;
        std::vector<Int> others;
        std::vector<double> loadings;
        Orthant rest_lower;
    };
    Int count, method;
    bool valid;
    Matrix covariance, factor, errors{0, 0};
    View<const double> normals;
    std::vector<Orthant> best;  // of each alternative but the first
    std::vector<Tie> ties;

    // The covariance of e[a] - e[base] and e[b] - e[base].
    double between(Int a, Int b, Int base) const {
        const auto at = [&](Int i, Int j) { return i && j ? covariance(i - 1, j - 1) : 0.0; };
        return at(a, b) - at(a, base) - at(base, b) + at(base, base);
    }

    void prepare_exact() {
        for (Int j = 1; j < count; ++j) {
            Matrix gaps(count - 1, count - 1);
            for (Int a = 0; a < count - 1; ++a)
                for (Int b = 0; b < count - 1; ++b) gaps(a, b) = between(a + (a >= j), b + (b >= j), j);
            best.emplace_back(gaps);
            for (Int k = 0; k < j; ++k) {
                const double variance = between(k, k, j);
                std::vector<Int> others;
                std::vector<double> loadings;
                for (Int a = 0; a < count; ++a)
                    if (a != j && a != k) others.push_back(a), loadings.push_back(between(a, k, j) / variance);
                Matrix rest(count - 2, count - 2);
                for (Int a = 0; a < count - 2; ++a)
                    for (Int b = 0; b < count - 2; ++b)
                        rest(a, b) = between(others[a], others[b], j) - loadings[a] * loadings[b] * variance;
                ties.push_back({j, k, variance, 1 / std::sqrt(variance), others, loadings, Orthant(rest)});
            }
        }
    }

    void prepare_simulation() {
        require(normals.shape[0] > 0 && normals.shape[1] == count - 1, "normals has the wrong shape");
        errors = Matrix(normals.shape[0], count);
        for (Int draw = 0; draw < errors.rows; ++draw)
            for (Int j = 1; j < count; ++j)
                for (Int k = 0; k < j; ++k) errors(draw, j) += factor(j - 1, k) * normals(draw, k);
    }

    // Each mean times its probability, plus each tie's variance times its density. By Price's theorem half of that
    // density is also the slope in the variance.
    Vec by_formula(const Vec* means, Vec* chances, Vec* by_pair) const {
        Vec value = means[0], limits[4];
        chances[0] = splat(1.0);
        for (Int j = 1; j < count; ++j) {
            for (Int a = 0; a < count - 1; ++a) limits[a] = means[j] - means[a + (a >= j)];
            chances[j] = best[j - 1](limits);
            chances[0] -= chances[j];
            value += (means[j] - means[0]) * chances[j];
        }
        for (const Tie& tie : ties) {
            const Vec lead = means[tie.first] - means[tie.second];
            for (Int a = 0; a < count - 2; ++a)
                limits[a] = means[tie.first] - means[tie.others[a]] - tie.loadings[a] * lead;
            const Vec density = normal_pdf(lead * tie.inverse_sd) * tie.inverse_sd * tie.rest_lower(limits);
            value += tie.variance * density;
            *by_pair++ = 0.5 * density;
        }
        return value;
    }

    // The same for two alternatives, whose probability and density share an exponential.
    BAYESCHOICE_INLINE Vec of_two(const Vec* means, Vec* slopes) const {
        const Vec lead = means[1] - means[0], score = lead * ties[0].inverse_sd, height = normal_pdf(score);
        const Vec tail = height * mills_ratio(abs(score)), density = height * ties[0].inverse_sd;
        slopes[1] = select(lead > 0.0, 1.0 - tail, tail);
        slopes[0] = 1.0 - slopes[1];
        slopes[2] = 0.5 * density;
        return means[0] + lead * slopes[1] + ties[0].variance * density;
    }

    // On the scale at which the first difference has a variance of 2, as that of two standard normals has.
    Vec by_logsum(const Vec* means, Vec* chances, Vec* by_pair) const {
        const double scale = std::sqrt(0.5 * covariance(0, 0));
        Vec top = means[0], total = {};
        for (Int j = 1; j < count; ++j) top = max(means[j], top);
        for (Int j = 0; j < count; ++j) total += chances[j] = exp_no_overflow((means[j] - top) / scale);
        const Vec gain = scale * log(total);
        Vec surplus = gain;
        for (Int j = 0; j < count; ++j) surplus -= (chances[j] /= total) * (means[j] - top);
        by_pair[0] = surplus / (2 * covariance(0, 0));
        return top + gain;
    }

    Vec by_simulation(const Vec* means, Vec* chances, Vec* by_pair) const {
        const double share = 1.0 / errors.rows;
        Vec total = {};
        for (Int draw = 0; draw < errors.rows; ++draw) {
            Vec top = means[0], winner = {};
            for (Int j = 1; j < count; ++j) {
                const Vec utility = means[j] + errors(draw, j);
                winner = select(utility > top, splat(j), winner);
                top = max(utility, top);
            }
            total += top;
            for (Int j = 0, pair = 0; j < count; ++j) {
                const Vec won = select(winner == double(j), splat(share), Vec{});
                chances[j] += won;
                for (Int k = 0; k < j; ++k) by_pair[pair++] += won * normals(draw, k);
            }
        }
        return share * total;
    }
};

}  // namespace bayeschoice
