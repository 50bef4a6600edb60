#include "maths/predictors.hpp"
#include "maths/shifts.hpp"
#include "normal/rectangle.hpp"

namespace bayeschoice {

// The cases of one group, which share what is observed, what is bounded and their covariance.
class LatentGroup {
    const LatentNormal& op;
    Int group, seen_count, bounded_count;
    std::vector<Int> seen, low_cut, high_cut;
    std::vector<double> sign;  // -1 turns a contrast with only a lower limit into one with only an upper
    Matrix contrasts{0, 0};    // a row for each observed equation, then each bounded contrast
    Matrix factor{0, 0};       // Cholesky's, of their covariance
    Matrix whiten{0, 0};       // from the equations to standard residuals, then to what those leave of each contrast
    std::optional<Rectangle> rectangle;
    double log_height = 0, total_weight = 0;
    std::vector<Vec> score, lower, upper, d_lower, d_upper, moments;

    void read_pattern() {
        std::vector<Int> bounded;
        for (Int e = 0; e < op.equations; ++e)
            if (op.observed(group, e)) seen.push_back(e);
        for (Int row = 0; row < op.rows; ++row) {
            const Int low = op.lower_cut(group, row), high = op.upper_cut(group, row);
            if (low < 0 && high < 0) continue;
            bounded.push_back(row);
            sign.push_back(high < 0 ? -1 : 1);
            low_cut.push_back(high < 0 ? -1 : low);
            high_cut.push_back(high < 0 ? low : high);
        }
        seen_count = seen.size(), bounded_count = bounded.size();
        contrasts = Matrix(seen_count + bounded_count, op.equations);
        for (Int i = 0; i < seen_count; ++i) contrasts(i, seen[i]) = 1;
        for (Int i = 0; i < bounded_count; ++i)
            for (Int e = 0; e < op.equations; ++e)
                contrasts(seen_count + i, e) = sign[i] * op.contrasts(group, bounded[i], e);
    }

public:
    LatentGroup(const LatentNormal& op, Int group) : op(op), group(group) {
        read_pattern();
        const Int size = contrasts.rows;
        const double* covariance = &op.covariances(op.covariance_of(group), 0, 0);
        factor = contrasts * Matrix::symmetric(covariance, op.equations) * contrasts.transposed();
        if (!factor.factorise()) return;
        Matrix regression = factor, remaining(bounded_count, bounded_count);
        for (Int i = seen_count; i < size; ++i)
            for (Int j = seen_count; j < size; ++j) {
                remaining(i - seen_count, j - seen_count) = factor(i, j);
                regression(i, j) = i == j;
            }
        whiten = regression.lower_inverse() * contrasts;
        rectangle.emplace(remaining * remaining.transposed(), op.uniforms);
        for (Int i = 0; i < seen_count; ++i) log_height -= std::log(factor(i, i)) + log_root_two_pi;
        for (auto* one : {&lower, &upper, &d_lower, &d_upper}) one->resize(bounded_count);
        score.resize(size);
        moments.resize(size * seen_count);
    }

    bool valid() const { return rectangle && rectangle->valid(); }

    Vec log_likelihood(const Block& block, const std::vector<Vec>& mean) {
        Vec result = splat(log_height);
        for (Int i = 0; i < seen_count; ++i) {
            Vec rest = block.read(&op.values(seen[i], 0)) - mean[seen[i]];
            for (Int j = 0; j < i; ++j) rest -= factor(i, j) * score[j];
            score[i] = rest / factor(i, i);
            result -= 0.5 * score[i] * score[i];
        }
        for (Int i = 0; i < bounded_count; ++i) {
            Vec centre = {};
            for (Int e = 0; e < op.equations; ++e)
                if (contrasts(seen_count + i, e) != 0) centre += contrasts(seen_count + i, e) * mean[e];
            for (Int j = 0; j < seen_count; ++j) centre += factor(seen_count + i, j) * score[j];
            lower[i] = low_cut[i] < 0 ? splat(-infinity) : op.cuts(low_cut[i]) - centre;
            upper[i] = sign[i] * op.cuts(high_cut[i]) - centre;
        }
        return result + rectangle->log_probability(lower.data(), upper.data());
    }

    // The weighted derivatives for the last block: those of the means are given, and the rest add up.
    void slopes(Vec weight, std::vector<Vec>& d_mean) {
        rectangle->slopes(weight, d_lower.data(), d_upper.data());
        std::fill(d_mean.begin(), d_mean.end(), Vec{});
        total_weight += sum(weight);
        for (Int i = 0; i < bounded_count; ++i) {
            if (low_cut[i] >= 0) op.d_cuts(low_cut[i]) += sum(d_lower[i]);
            op.d_cuts(high_cut[i]) += sign[i] * sum(d_upper[i]);
        }
        for (Int i = 0; i < contrasts.rows; ++i) {
            const Vec slope = i < seen_count ? weight * score[i] : -(d_lower[i - seen_count] + d_upper[i - seen_count]);
            for (Int e = 0; e < op.equations; ++e) d_mean[e] += whiten(i, e) * slope;
            for (Int j = 0; j < seen_count; ++j) moments[i * seen_count + j] += slope * score[j];
        }
    }

    // In whitened terms the derivative has three blocks: the residuals' own, the rectangle's, and their cross moments.
    void add_d_covariance() const {
        const Matrix of_rectangle = rectangle->d_covariance();
        Matrix middle(contrasts.rows, contrasts.rows);
        for (Int i = 0; i < contrasts.rows; ++i)
            for (Int j = 0; j <= i; ++j)
                middle(i, j) = middle(j, i) = j < seen_count
                                                  ? 0.5 * (sum(moments[i * seen_count + j]) - (i == j) * total_weight)
                                                  : of_rectangle(i - seen_count, j - seen_count);
        const Matrix change = whiten.transposed() * middle * whiten;
        double* to = &op.d_covariances(op.covariance_of(group), 0, 0);
        for (double cell : change.cells) *to++ += cell;
    }
};

void LatentNormal::run() const {
    require(equations > 0, "covariances has the wrong shape");
    Predictors<LatentNormal> means(*this, equations);
    for (Int group = 0; group < groups; ++group) {
        LatentGroup shared(*this, group);
        for (Int first = starts(group); first < starts(group + 1); first += lanes) {
            const Block block(first, starts(group + 1));
            Int at[lanes];
            Vec weight = {}, term = splat(-infinity);
            for (int lane = 0; lane < lanes; ++lane) at[lane] = position(first + std::min(lane, block.count - 1));
            for (int lane = 0; lane < block.count; ++lane) weight[lane] = weights(at[lane]);
            if (shared.valid()) {
                const auto case_of = [&](int lane) { return lane < block.count ? at[lane] : -1; };
                means.evaluate(block);
                add_offsets(*this, means.value, case_of);
                term = shared.log_likelihood(block, means.value);
                shared.slopes(weight, means.slope);
                means.accumulate();
                write_d_offsets(*this, means.slope, case_of);
            }
            for (int lane = 0; lane < block.count; ++lane) pointwise(at[lane]) = term[lane];
            total() += sum(select(weight != 0.0, weight * term, Vec{}));
        }
        if (shared.valid()) shared.add_d_covariance();
    }
    means.write_gradient();
}

}  // namespace bayeschoice
