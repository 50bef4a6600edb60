"""PyTensor ops, each with its C++ source beside it. They know arrays only."""
