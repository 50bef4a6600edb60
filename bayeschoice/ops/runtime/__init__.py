"""What a kernel is, and how it is compiled. It imports no other folder."""
