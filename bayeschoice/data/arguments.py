"""Calling a function with a study's keys, which may be unknown, absent or of the wrong type."""

import inspect
import types
import typing
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, Protocol, TypeAlias, TypeVar

from bayeschoice.errors import StudyError, suggest

Section: TypeAlias = Mapping[str, Any]  # a table of a study file, before its values are checked

T = TypeVar("T")
_WORDS = {str: "text in quotes", bool: "true or false", int: "a whole number", float: "a number"}


def check_keys(section: object, known: Collection[str], where: str) -> None:
    """Refuse a section that is not a table, or that has an unknown key."""
    if not isinstance(section, Mapping):
        raise StudyError(f"{where} must be a table of keys and values, not {section!r}.")
    for key in section:
        if key not in known:
            raise StudyError(f"{where} has no key {key!r}. {suggest(key, known)}")


def check_type(value: object, annotation: object, key: str, where: str) -> None:
    """Refuse a value that does not suit an annotation."""
    if not _suits(value, annotation):
        raise StudyError(f"In {where}, {key} cannot be {value!r}. Give {_in_words(annotation)}.")


def call_with(function: Callable[..., T], section: Section, where: str, *args: object, **given: object) -> T:
    """Call a function with a study's keys as its further arguments."""
    signature = inspect.signature(function.__init__ if isinstance(function, type) else function)  # type: ignore[misc]
    parameters = list(signature.parameters.values())[isinstance(function, type) :]
    taken = {one.name for one in parameters[: len(args)]} | set(given)
    named = {one.name: one for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)}
    is_open = any(one.kind is one.VAR_KEYWORD for one in parameters) and isinstance(section, Mapping)
    check_keys(section, [key for key in [*named, *(section if is_open else ())] if key not in taken], where)
    for name, parameter in named.items():
        if name in section:
            check_type(section[name], parameter.annotation, name, where)
        elif parameter.default is parameter.empty and name not in taken:
            raise StudyError(f"{where} needs the key {name!r}. Add it.")
    return function(*args, **section, **given)


def _options(annotation: object) -> tuple[object, ...]:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def _suits(value: object, annotation: object) -> bool:
    """Judge what TOML can hold. An annotation that says nothing definite allows anything."""
    if len(options := _options(annotation)) > 1:
        return any(_suits(value, option) for option in options)
    kind, inner = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if (
        kind in (Any, object, Hashable, inspect.Parameter.empty)
        or not isinstance(kind, type)
        or Protocol in kind.__bases__
    ):
        return True
    if kind in (int, float):
        return isinstance(value, int | kind) and not isinstance(value, bool)
    if isinstance(value, dict):
        return issubclass(kind, Mapping) and all(
            _suits(item, inner[-1] if inner else object) for item in value.values()
        )
    if isinstance(value, list):
        kind = list if kind is tuple else kind
        return issubclass(list, kind) and all(_suits(item, inner[0] if inner else object) for item in value)
    return isinstance(value, kind) and (kind is str or not isinstance(value, str))


def _in_words(annotation: object) -> str:
    words = []
    for option in _options(annotation):
        kind, inner = typing.get_origin(option) or option, typing.get_args(option)
        each = f" (each {found})" if inner and (found := _in_words(inner[-1])) else ""
        if kind in _WORDS:
            words.append(_WORDS[kind])
        elif isinstance(kind, type) and issubclass(kind, Mapping):
            words.append(f"a table{each}")
        elif isinstance(kind, type) and kind is not object and (issubclass(list, kind) or kind is tuple):
            words.append(f"a list{each}")
    return " or ".join(words)
