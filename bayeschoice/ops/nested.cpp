void bayeschoice::NestedLogit::run() const {
    std::vector<double> tops(nests), sums(nests), inclusive(nests), shares(nests);
    for (Int one = 0; one < cases; ++one) {
        const Int from = starts(one), to = starts(one + 1), pick = chosen(one), own = nest(pick);
        require(from <= pick && pick < to, "chosen is out of range");
        std::fill(tops.begin(), tops.end(), -infinity);
        std::fill(sums.begin(), sums.end(), 0.0);
        for (Int row = from; row < to; ++row) tops[nest(row)] = std::max(tops[nest(row)], utilities(row));
        auto scaled = [&](Int row) { return (utilities(row) - tops[nest(row)]) / dissimilarities(nest(row)); };
        for (Int row = from; row < to; ++row) sums[nest(row)] += d_utilities(row) = std::exp(scaled(row));

        double top = -infinity, mass = 0;
        for (Int m = 0; m < nests; ++m) {
            inclusive[m] = std::log(sums[m]);
            top = std::max(top, shares[m] = tops[m] + dissimilarities(m) * inclusive[m]);
        }
        const double own_level = shares[own] - top;
        for (Int m = 0; m < nests; ++m) mass += shares[m] = std::exp(shares[m] - top);
        pointwise(one) = scaled(pick) - inclusive[own] + own_level - std::log(mass);
        total() += weights(one) * pointwise(one);

        for (Int row = from; row < to; ++row) {
            const Int m = nest(row);
            const double within = d_utilities(row) / sums[m], in_own = m == own;
            const double inner = ((row == pick) - in_own * within) / dissimilarities(m);
            d_utilities(row) = weights(one) * (inner + (in_own - shares[m] / mass) * within);
            d_dissimilarities(m) -= d_utilities(row) * (scaled(row) - inclusive[m]);
        }
    }
}
