void bayeschoice::AddAt::run() const {
    std::copy_n(base.data, size, result.data);
    for (Int i = 0; i < picked; ++i) result(index(i)) += scales(i) * values(i);
}
