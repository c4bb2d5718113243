"""Errors and warnings keep their class, code, fields and places on every way that they travel."""

import pickle

import pytest

from clipper_gpu.kernels.cuda.runtime import GpuError
from clipper_gpu.kernels.errors import AlteredError, ClipperError, ClipperWarning, naming, warn


def test_a_text_alone_makes_an_error():
    error = ClipperError("No.")
    assert (str(error), error.args, error.text) == ("No.", ("No.",), "No.")
    assert (error.code, error.fields, error.places) == (None, {}, ())


@pytest.mark.parametrize(
    "error", [AlteredError("No.", code="no", fields={"count": 2}), GpuError("No GPU.")]
)
def test_naming_and_pickling_lose_nothing(error):
    with pytest.raises(ClipperError) as caught, naming("a.toml"), naming("caps"):
        raise error
    for named in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert type(named) is type(error)
        assert named.args == (str(named),) == (f"a.toml: caps: {error}",)
        assert vars(named) == vars(error) | {"places": ("a.toml", "caps")}
        assert str(named.at()) == str(error)
        assert str(named.reworded("Never.")) == "a.toml: caps: Never."
    assert error.places == ()


def test_a_warning_arrives_with_its_code():
    with pytest.warns(ClipperWarning) as caught:
        warn(ClipperWarning("Mind.", code="mind", fields={"count": 2}))
    heard = pickle.loads(pickle.dumps(caught[0].message))
    assert (str(heard), heard.code, heard.fields) == ("Mind.", "mind", {"count": 2})


def test_the_cure_and_the_paths_can_be_changed_alone():
    error = ClipperError("/a/b is odd.", cure="Mend it.", fields={"file": "/a/b"}).at("/a/c")
    assert str(error) == "/a/c: /a/b is odd. Mend it."
    short = error.with_cure("Drop it.").with_path("/a/", "")
    assert (str(short), short.fields) == ("c: b is odd. Drop it.", {"file": "b"})
    assert str(ClipperError.from_dict(short.to_dict())) == str(short)
