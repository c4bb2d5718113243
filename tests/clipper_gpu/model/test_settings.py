"""The settings as a run stores them."""

from dataclasses import asdict, dataclass

import clipper_gpu as cg


@dataclass(frozen=True)
class WithLaterOption(cg.Settings):
    patience: int = 3


def test_a_new_option_is_written_only_when_it_is_set():
    first = "method width slots min_slots ranking trigger enlarge scan seed"
    assert list(WithLaterOption().to_dict()) == first.split()
    assert WithLaterOption(patience=0).to_dict() == asdict(WithLaterOption(patience=0))
