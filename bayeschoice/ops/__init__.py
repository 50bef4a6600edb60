"""C++ kernels as PyTensor ops, each with a NumPy reference. They know only arrays, and import no other layer."""
