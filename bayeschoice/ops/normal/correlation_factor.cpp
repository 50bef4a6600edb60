void bayeschoice::CorrelationFactor::run() const {
    require(pairs == size * (size - 1) / 2, "entries has the wrong shape");
    for (Int i = 0, pair = 0; i < size; ++i) {
        double* row = &factor(i * size);
        double rest = 1;
        for (Int j = 0; j < i; ++j, ++pair) {
            const double* earlier = &factor(j * size);
            const double entry = entries(pair);
            double explained = 0;
            for (Int k = 0; k < j; ++k) explained += row[k] * earlier[k];
            if (direct(pair)) {
                row[j] = (entry - explained) / earlier[j];
                correlations(pair) = entry;
                rest -= row[j] * row[j];
            } else {
                row[j] = entry * std::sqrt(rest);
                correlations(pair) = explained + row[j] * earlier[j];
                rest *= 1 - entry * entry;
            }
        }
        row[i] = std::sqrt(rest);
    }
}
