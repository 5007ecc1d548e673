import copy
import json
import pickle

import pytest

from napari_bispectrum import BispectrumWarning, Note, Severity
from napari_bispectrum.errors import warn
from napari_bispectrum.notes import Code, as_note, has_code


class Trouble(Code):
    CLOUD = "cloud", Severity.FAILURE


NOTE = Trouble.CLOUD.note("It clouded over.", "Wait.")


def test_a_note_is_still_its_text():
    assert NOTE == "It clouded over. Wait."
    assert json.dumps([NOTE]) == '["It clouded over. Wait."]'
    assert NOTE.about("a.fits") == "a.fits: It clouded over. Wait."


@pytest.mark.parametrize(
    "travel",
    [
        copy.deepcopy,
        lambda note: pickle.loads(pickle.dumps(note)),
        lambda note: Note.from_dict(note.to_dict()),
    ],
)
def test_a_note_keeps_its_parts(travel):
    assert vars(travel(NOTE)) == {
        "code": "cloud",
        "severity": Severity.FAILURE,
        "message": "It clouded over.",
        "remedy": "Wait.",
    }


def test_a_warning_carries_its_note():
    with pytest.warns(BispectrumWarning) as caught:
        warn(NOTE)
    assert caught[0].message.args[0].code == Trouble.CLOUD


def test_words_are_no_code():
    assert as_note("cloud").code == "other"
    assert has_code([NOTE], Trouble.CLOUD)
    assert not has_code(["cloud"], Trouble.CLOUD)
