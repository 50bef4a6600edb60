#include "maths/normal.hpp"
void bayeschoice::NormalProbe::run() const {
    for (Int i = 0; i < points; ++i) {
        Vec derivative;
        log_cdf(i) = normal_log_cdf(splat(x(i)), derivative)[0];
        slope(i) = derivative[0];
        cdf(i) = normal_cdf(x(i));
        round_trip(i) = normal_quantile_of_logs(splat(log_cdf(i)), normal_log_cdf(splat(-x(i))))[0];
        quantile(i) = normal_quantile(cdf(i));
        log_interval(i) = normal_log_interval(x(i), x(i) + 0.5);
    }
}
