"""The C++ that joins a kernel's source to PyTensor. It holds no data and no sizes, so it is compiled once."""

import re
from collections.abc import Mapping
from pathlib import Path

from bayeschoice.ops.runtime.signature import Real, definitions

_OPS = Path(__file__).parents[1]  # a local include is a path from here
_LOCAL_INCLUDE = re.compile(r'^#include "([\w./]+)"\n', re.MULTILINE)


def with_includes(path: Path) -> str:
    """Paste local headers in, so that a cache notices when one changes."""
    text = _LOCAL_INCLUDE.sub(lambda match: with_includes(_OPS / match[1]), path.read_text(encoding="utf-8"))
    if path.suffix != ".hpp":
        return text
    guard = f"BAYESCHOICE_{path.parent.name}_{path.stem}_HPP".upper()
    return f"#ifndef {guard}\n#define {guard}\n{text}\n#endif\n"


def kernel_code(
    name: str, source: Path, inputs: Mapping[str, Real], outputs: Mapping[str, Real], *, unlock: bool
) -> str:
    """Write the struct ``name``, whose members are the arrays and sizes, and whose ``run`` the source defines."""
    sizes = definitions(inputs)
    members = [f"View<const {spec.c_type}> {key};" for key, spec in inputs.items()]
    members += [f"View<{spec.c_type}> {key};" for key, spec in outputs.items()]
    members += [f"Int {size};" for size in sizes]

    steps = []
    for place, (key, spec) in enumerate(inputs.items()):
        steps.append(f"const Input<{spec.c_type}> given_{key}(all_given[{place}], {len(spec.dims)});")
        steps.append(f"{key} = given_{key}.view();")
    steps += [f"{size} = {key}.shape[{axis}] - {surplus};" for size, (key, axis, surplus) in sizes.items()]
    for key, spec in inputs.items():
        agree = " && ".join(f"{key}.shape[{axis}] == ({dim})" for axis, dim in enumerate(spec.dims)) or "true"
        steps.append(f'require({agree}, "{key} has the wrong shape");')
    steps += [spec.c_check(key) for key, spec in inputs.items()]
    for place, (key, spec) in enumerate(outputs.items()):
        dims = ", ".join(f"Int({dim})" for dim in spec.dims)
        steps.append(f"{key} = output<{spec.c_type}>(all_slots[{place}], {{{dims}}});")

    newline = "\n"
    return f"""namespace bayeschoice {{
struct {name} {{
{newline.join(members)}
void run() const;
void call(const Given* all_given, const Slot* all_slots) {{
{newline.join(steps)}
Unlocked unlocked({str(unlock).lower()});
run();
}}
}};
}}
{with_includes(source)}
"""


def runtime_code(name: str) -> str:
    """Give one of this folder's C++ files."""
    return with_includes(_OPS / "runtime" / name)
