import json

import pytest

from tests.interface.record import RECORD, broken, interface

RECORDED = json.loads(RECORD.read_text())


def test_every_recorded_name_signature_and_flag_still_works():
    assert not broken(RECORDED, interface())


def test_every_public_name_is_recorded():
    assert interface() == RECORDED, "A public name is a promise. If you mean it, run: python -m tests.interface.record"


@pytest.mark.parametrize(
    ("now", "is_broken"),
    [
        ({}, True),
        ({"f": ["0:data"]}, True),
        ({"f": ["0:data", "seed=1"]}, True),
        ({"f": ["0:model", "1:data", "seed=0"]}, True),
        ({"f": ["0:data", "seed=0", "level"]}, True),
        ({"f": ["0:data=None", "seed=0", "level=0.9"], "g": []}, False),
    ],
)
def test_only_additions_keep_the_promise(now, is_broken):
    assert bool(broken({"f": ["0:data", "seed=0"]}, now)) == is_broken
