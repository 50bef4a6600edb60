"""The C++ that joins a kernel's source to PyTensor. It holds no data and no sizes, so it is compiled once."""

import re
from collections.abc import Mapping
from pathlib import Path

from bayeschoice.ops.runtime.signature import Real, definitions

_OPS = Path(__file__).parents[1]  # a local include is a path from here
_LOCAL_INCLUDE = re.compile(r'^#include "([\w./]+)"\n', re.MULTILINE)


def _with_includes(path: Path) -> str:
    """Paste local headers in, so that PyTensor's cache notices when one changes."""
    text = _LOCAL_INCLUDE.sub(lambda match: _with_includes(_OPS / match[1]), path.read_text(encoding="utf-8"))
    if path.suffix != ".hpp":
        return text
    guard = f"BAYESCHOICE_{path.parent.name}_{path.stem}_HPP".upper()
    return f"#ifndef {guard}\n#define {guard}\n{text}\n#endif\n"


def support_code(
    name: str, source: Path, inputs: Mapping[str, Real], outputs: Mapping[str, Real], *, unlock: bool
) -> str:
    """Write the struct ``name``, whose members are the arrays and sizes, and whose ``run`` the source defines."""
    sizes = definitions(inputs)
    members = [f"View<const {spec.c_type}> {key};" for key, spec in inputs.items()]
    members += [f"View<{spec.c_type}> {key};" for key, spec in outputs.items()]
    members += [f"Int {size};" for size in sizes]
    arguments = [f"PyArrayObject* given_{key}" for key in inputs] + [f"PyArrayObject** slot_{key}" for key in outputs]

    steps = []
    for key, spec in inputs.items():
        steps.append(f"Input held_{key}(given_{key}, {spec.numpy_type}, {len(spec.dims)});")
        steps.append(f"{key} = view_of<const {spec.c_type}>(held_{key}.array);")
    steps += [f"{size} = {key}.shape[{axis}] - {surplus};" for size, (key, axis, surplus) in sizes.items()]
    for key, spec in inputs.items():
        agree = " && ".join(f"{key}.shape[{axis}] == ({dim})" for axis, dim in enumerate(spec.dims)) or "true"
        steps.append(f'require({agree}, "{key} has the wrong shape");')
    steps += [spec.c_check(key) for key, spec in inputs.items()]
    for key, spec in outputs.items():
        dims = ", ".join(f"npy_intp({dim})" for dim in spec.dims)
        steps.append(f"{key} = output<{spec.c_type}>(slot_{key}, {spec.numpy_type}, {{{dims}}});")

    newline = "\n"
    return f"""{_with_includes(_OPS / "runtime" / "kernel.hpp")}
namespace bayeschoice {{
struct {name} {{
{newline.join(members)}
void run() const;
bool call({", ".join(arguments)}) {{
try {{
{newline.join(steps)}
Unlocked unlocked({str(unlock).lower()});
run();
return true;
}} catch (const std::bad_alloc&) {{
PyErr_NoMemory();
}} catch (const std::exception& error) {{
PyErr_SetString(PyExc_ValueError, error.what());
}}
return false;
}}
}};
}}
{_with_includes(source)}
"""
