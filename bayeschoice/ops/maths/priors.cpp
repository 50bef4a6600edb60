namespace bayeschoice {
inline double softplus(double x) { return std::max(x, 0.0) + std::log1p(std::exp(-std::fabs(x))); }
}

// The links and the laws are numbered as in priors.py.
void bayeschoice::Priors::run() const {
    for (Int i = 0; i < size; ++i) {
        const double u = unbounded(i), first = shapes(i, 0), second = shapes(i, 1);
        const bool is_logistic = link(i) >= 2 || law(i) == 3;
        const double log_up = is_logistic ? -softplus(-u) : 0, log_down = log_up - u;
        const double up = is_logistic ? std::exp(log_up) : 0, down = is_logistic ? std::exp(log_down) : 0;

        double linked = u, slope = 1, log_slope = 0, d_log_slope = 0;
        if (link(i) == 1) linked = slope = std::exp(u), log_slope = u, d_log_slope = 1;
        if (link(i) == 2) linked = softplus(u), slope = up, log_slope = log_up, d_log_slope = down;
        if (link(i) == 3) linked = up, slope = up * down, log_slope = log_up + log_down, d_log_slope = down - up;
        values(i) = origin(i) + width(i) * linked;
        slopes(i) = width(i) * slope;

        if (law(i) == 0) {
            log_density() += log_slope, d_log_density(i) = d_log_slope;
        } else if (law(i) == 1) {
            const double score = (values(i) - first) / second;
            log_density() += log_slope - 0.5 * score * score, d_log_density(i) = d_log_slope - score / second * slopes(i);
        } else if (law(i) == 2) {
            const double score = (u - first) / second;
            log_density() -= 0.5 * score * score, d_log_density(i) = -score / second;
        } else {
            log_density() += first * log_up + second * log_down, d_log_density(i) = first * down - second * up;
        }
    }
}
