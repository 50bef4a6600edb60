"""A study's keys are judged by the annotations of the function that takes them."""

from collections.abc import Sequence

import pytest

from bayeschoice.data.arguments import call_with
from bayeschoice.data.labels import Label
from bayeschoice.errors import StudyError
from bayeschoice.workers import Executor


def takes(keep: Label, alts: Sequence[Label] = (), executor: Executor | None = None):
    return keep, alts, executor


def test_labels_and_protocols_are_left_for_the_function_to_judge():
    section = {"keep": "current", "alts": ["bev", 2], "executor": "here"}
    assert call_with(takes, section, "[model]") == ("current", ["bev", 2], "here")


def test_a_lone_label_is_not_a_list():
    with pytest.raises(StudyError, match=r"alts cannot be 'bev'\. Give a list\."):
        call_with(takes, {"keep": 1, "alts": "bev"}, "[model]")
