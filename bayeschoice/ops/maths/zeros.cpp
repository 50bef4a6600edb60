// Outputs start at zero.
void bayeschoice::Zeros::run() const {}
