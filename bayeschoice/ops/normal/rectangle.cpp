#include "normal/rectangle.hpp"

void bayeschoice::NormalRectangle::run() const {
    Rectangle rectangle(Matrix::symmetric(covariance.data, dims), uniforms);
    std::vector<Vec> low(dims), high(dims), d_low(dims), d_high(dims);
    for (Int first = 0; first < units; first += lanes) {
        const int count = int(std::min<Int>(lanes, units - first));
        Vec weight = {};
        for (int lane = 0; lane < lanes; ++lane) {
            const Int unit = first + std::min(lane, count - 1);  // spare lanes repeat the last unit, with no weight
            if (lane < count) weight[lane] = weights(unit);
            for (Int i = 0; i < dims; ++i) low[i][lane] = lower(i, unit), high[i][lane] = upper(i, unit);
        }
        const Vec log_p = rectangle.log_probability(low.data(), high.data());
        if (any(weight != 0.0)) rectangle.slopes(weight, d_low.data(), d_high.data());
        for (int lane = 0; lane < count; ++lane) {
            pointwise(first + lane) = log_p[lane];
            if (weight[lane] == 0) continue;
            total() += weight[lane] * log_p[lane];
            for (Int i = 0; i < dims; ++i) {
                d_lower(i, first + lane) = d_low[i][lane];
                d_upper(i, first + lane) = d_high[i][lane];
            }
        }
    }
    const Matrix summed = rectangle.d_covariance();
    std::copy(summed.cells.begin(), summed.cells.end(), d_covariance.data);
}
