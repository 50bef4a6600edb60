"""The public names, signatures and command flags. ``python -m tests.interface.record`` adds new ones to the record."""

import argparse
import inspect
import json
from pathlib import Path

import bayeschoice as bc
from bayeschoice import extending
from bayeschoice.cli import _parser

RECORD = Path(__file__).with_name("public.json")


def parameters(function):
    """Write each parameter, with its place if it can be given by position, and its default."""
    found = []
    for place, one in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        prefix = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**", one.KEYWORD_ONLY: ""}.get(one.kind, f"{place}:")
        found.append(prefix + one.name + ("" if one.default is one.empty else f"={one.default!r}"))
    return found


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("bayeschoice")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        yield name, parameters(member) if inspect.isroutine(member) and callable(member) else []


def flags(parser):
    """Write each of a command's arguments, and each of its subcommands'."""
    own = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from ((f"{name} {rest}".strip(), words) for rest, words in flags(command))
        elif action.option_strings:
            own += [f"{flag}={choice}" for flag in action.option_strings for choice in action.choices or [""]]
        else:
            own.append(f"{sum(':' in word for word in own)}:{action.dest}" + "=" * (action.nargs == "?"))
    yield "", own


def interface():
    found = {}
    for prefix, module in (("", bc), ("datasets.", bc.datasets), ("extending.", extending)):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                is_ours = getattr(value.__init__, "__module__", "").startswith("bayeschoice")
                found[prefix + name] = parameters(value.__init__) if is_ours else []
                found |= {f"{prefix}{name}.{member}": words for member, words in members(value)}
            else:
                found[prefix + name] = parameters(value) if callable(value) else []
    return found | {f"$ bayeschoice {command}".strip(): words for command, words in flags(_parser())}


def broken(recorded, current):
    """List what a program written against the record could no longer do."""
    faults = [f"{name} is gone" for name in recorded if name not in current]
    for name in recorded.keys() & current.keys():
        now = current[name]
        optional = {word.split("=")[0] for word in now}  # a parameter may gain a default
        faults += [f"{name} has lost {word}" for word in recorded[name] if word not in now and word not in optional]
        needed = [word for word in now if "=" not in word and not word.startswith("*")]
        faults += [f"{name} now needs {word}" for word in needed if word not in recorded[name]]
    return faults


if __name__ == "__main__":
    current = interface()
    if RECORD.exists() and (faults := broken(json.loads(RECORD.read_text()), current)):
        raise SystemExit("\n".join(["A released name must keep working:", *faults]))
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(words)}" for name, words in sorted(current.items()))
    RECORD.write_text(f"{{\n{lines}\n}}\n")
