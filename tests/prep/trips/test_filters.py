"""Dates, weekdays and hours, on the city's clock and without guessing."""

import datetime

import pandas as pd
import pytest

from clipper_gpu import ClipperError
from clipper_gpu.prep.trips.formats import delimited
from clipper_gpu.prep.trips.options import TripOptions
from tests.prep.trips.lattice import BOTH, ENDS, HERE, STARTS, at, count, refusal, trips, weights

TIMES = trips().start_time.dt


def stamped(*times):
    return "lat,lon,time\n" + "".join(f'{HERE},"{time}"\n' for time in times)


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"since": "2024-01-03", "until": "2024-01-05"}, TIMES.day.between(3, 5)),
        ({"until": datetime.date(2024, 1, 2)}, TIMES.day <= 2),
        ({"weekdays": "sat,sun"}, TIMES.day_of_week >= 5),
        ({"weekdays": "Fri-Mon"}, ~TIMES.day_of_week.between(1, 3)),
        ({"hours": "17-22"}, TIMES.hour.between(17, 21)),
        ({"hours": "22-6"}, ~TIMES.hour.between(6, 21)),
        (
            {"hours": [7, 14], "weekdays": ["monday"]},
            TIMES.hour.isin([7, 14]) & (TIMES.day_of_week == 0),
        ),
    ],
)
def test_filters_keep_what_they_name(save, options, kept):
    demand = count(save(trips()), **options)
    assert demand.weights.tolist() == at(STARTS[kept], ENDS[kept])
    assert demand.rejected == {"filtered_out": 2 * (~kept).sum()}


@pytest.mark.parametrize(
    "time",
    [
        "2024-03-15 17:30",
        "2024-03-15T17:30:00.123456789",
        "2024-03-15T16:30:00Z",
        "2024-03-15 16:30:00.24 UTC",
        "2024-03-15T11:30:00-05:00",
        "2024-03-15 17:30:00+01",
        "2024/03/15 17:30",
        "15.03.2024 17:30",
        "Fr, 15. März 2024, 17:30 Uhr",
        "3/15/2024 5:30:00 PM",
        "Mar 15, 2024 5:30 pm",
        "15-Mar-24 17:30",
        "20240315173000",
        "1710520200",
        "1710520200000",
    ],
)
def test_spellings_of_one_moment(save, time):
    day = {"since": "2024-03-15", "until": "2024-03-15"}
    assert count(save(stamped(time)), **day, hours="17", timezone="Europe/Berlin").used == 1


def test_summer_time_is_followed(save):
    path = save(stamped("2024-01-10T16:30:00Z", "2024-07-10T15:30:00Z", "2024-07-10T16:30:00Z"))
    assert count(path, hours="17", timezone="Europe/Oslo").used == 2
    assert "--timezone" in refusal(path, hours="17")


def test_times_of_a_frame_keep_their_zone():
    frame = trips().drop(columns="end_time")
    frame["start_time"] = TIMES.tz_localize("America/New_York")
    assert weights(frame, until="2024-01-01") == at(STARTS[:4], ENDS[:4])


def test_each_end_has_its_own_time_even_after_midnight(save):
    path = save(trips([1], [2]).assign(date="2024-01-05", start_time="23:50", end_time="00:10"))
    assert weights(path, weekdays="fri") == at(1)
    assert weights(path, weekdays="sat", hours="0") == at(2)


@pytest.mark.parametrize("time", ["01/02/2024 10:00", "01.02.2024 10:00", "01/02/24 10:00"])
def test_an_ambiguous_date_is_never_guessed(save, time):
    path = save(stamped(time))
    assert "--date-order" in refusal(path, since="2024-02-01")
    assert count(path, since="2024-02-01", date_order="dmy").used == 1
    assert count(path, until="2024-01-02", date_order="mdy").used == 1
    assert count(path).used == 1


def test_the_last_row_may_prove_the_order(save, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2000)
    path = save(stamped(*["01/02/2024 10:00"] * 300, "01/13/2024 10:00"))
    assert count(path, until="2024-01-02").used == 300
    assert "'01/13/2024 10:00', which does not fit" in refusal(
        path, since="2024-01-01", date_order="dmy"
    )


def test_mixed_orders_are_refused(save):
    assert "both day-first" in refusal(save(stamped("13/01/2024", "01/13/2024")), weekdays="sat")


def test_times_that_cannot_be_read_are_counted(save):
    path = save(stamped(*["2024-02-28 10:00"] * 3, "2024-02-30 10:00", "", "soon"))
    assert count(path, hours="10").rejected == {"missing_time": 3}


def test_filters_that_cannot_apply_are_refused(save):
    assert "cannot be filtered" in refusal(save(f"lat,lon\n{HERE}\n"), weekdays="sat")
    assert "no time of day" in refusal(save(stamped("2024-01-01")), hours="0-6")
    assert "--since" in refusal(save(trips()), since="2030-01-01")


def test_rival_times_are_settled_by_name(save):
    path = save(trips().assign(unlock_time=pd.Timestamp("2020-01-01 09:00")))
    assert "--columns 'start_time=NAME'" in refusal(path, since="2024-01-01")
    assert weights(path, since="2024-01-01", columns="start_time=start_time") == BOTH


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("since", "01/02/2024"),
        ("weekdays", "s"),
        ("weekdays", ""),
        ("hours", "7-25"),
        ("hours", "7:30-9"),
        ("hours", "5-5"),
        ("date_order", "ymd"),
        ("timezone", "Oslo"),
        ("encoding", "rot13"),
        ("engine", "spark"),
        ("columns", "lat"),
        ("columns", "latt=A"),
    ],
)
def test_bad_options_name_their_flag(name, value):
    with pytest.raises(ClipperError, match="--" + name.replace("_", "-")):
        TripOptions(**{name: value})
