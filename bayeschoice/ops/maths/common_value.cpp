void bayeschoice::CommonValue::run() const {
    for (Int row = 0; row < rows; ++row) {
        require(!(values(row) < values(0) || values(row) > values(0)),
                "the log-probability has a gradient only as a sum: to weight its terms, give the data weight=");
        result() = values(row);
    }
}
