void bayeschoice::CorrelationAdjoint::run() const {
    require(pairs == size * (size - 1) / 2, "entries has the wrong shape");
    std::vector<double> bar(factor_bar.data, factor_bar.data + size * size);
    for (Int i = size - 1, pair = pairs - 1; i > 0; --i) {
        const double* row = &factor(i * size);
        double* row_bar = &bar[i * size];
        // rest is what remained of the row's unit length before entry j was taken out of it.
        double rest = row[i] * row[i], rest_bar = row_bar[i] / (2 * row[i]);
        for (Int j = i - 1; j >= 0; --j, --pair) {
            const double* earlier = &factor(j * size);
            double* earlier_bar = &bar[j * size];
            row_bar[j] -= 2 * row[j] * rest_bar;
            rest += row[j] * row[j];
            // Either way the correlation is the product of the two rows; a direct entry solves that for row[j].
            const double product_bar = direct(pair) ? -row_bar[j] / earlier[j] : correlations_bar(pair);
            for (Int k = 0; k <= j; ++k) {
                row_bar[k] += product_bar * earlier[k];
                earlier_bar[k] += product_bar * row[k];
            }
            if (direct(pair)) {
                entries_bar(pair) = correlations_bar(pair) - product_bar;
            } else {
                entries_bar(pair) = row_bar[j] * std::sqrt(rest);
                rest_bar += row_bar[j] * entries(pair) / (2 * std::sqrt(rest));
            }
        }
    }
}
