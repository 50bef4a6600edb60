"""How the quick tests run graphs that are PyMC's and not ours."""

from pytensor.compile.mode import Mode

from bayeschoice.ops.runtime.compilation import c_mode

# PyTensor's small ops run in Python, which saves compiling each of them. Our kernels are still the compiled ones.
QUICK_TO_BUILD = Mode(linker="py", optimizer=c_mode().provided_optimizer)
