"""``make test-sanitized`` sees the errors that it is there for."""

import subprocess
import sys

import pytensor
import pytest

from bayeschoice.ops.runtime.kernel import Kernel
from bayeschoice.ops.runtime.signature import Integer, Real

pytestmark = pytest.mark.skipif("-fsanitize" not in pytensor.config.gcc__cxxflags, reason="needs make test-sanitized")


class Careless(Kernel):
    source = "careless.cpp"
    inputs = {"values": Real("size"), "read": Integer(), "write": Integer()}
    outputs = {"result": Real("size")}


@pytest.mark.parametrize(
    ("read", "write", "error"),
    [(3, 0, "READ of size 8"), (0, 3, "WRITE of size 8"), (0, 2**63 - 1, "signed integer overflow")],
)
def test_an_error_is_reported_even_after_a_call_with_larger_arrays(read, write, error):
    code = f"""from {__name__} import Careless
Careless().evaluate(values=range(9), read=8, write=8)
Careless().evaluate(values=range(3), read={read}, write={write})"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode and error in done.stderr
