"""The bans in MDS policies."""

import pytest

from clipper_gpu import ClipperError, ClipperWarning
from clipper_gpu.policy.policy import resolve_policy
from tests.support.towns import (
    block,
    excluded,
    grid_town,
    ids,
    mds_geographies,
    mds_policy,
    mds_rule,
    save,
)

TOWN = grid_town()
PLACES = mds_geographies(
    park=block(8, 8, 9, 9),
    downtown=block(1, 1, 5, 5),
    hub=block(3, 3, 3, 3),
    edge=block(9, 0, 10, 10),
    city=block(0, 0, 10, 10),
)
IN_PARK = ids(8, 8, 9, 9)
BAN = mds_rule("park", maximum=0)
MAY_17, DAY = 1_778_976_000_000, 86_400_000


@pytest.fixture
def banned(tmp_path):
    def read(*policies, **keys):
        path = save(tmp_path / "policy.json", {"version": "2.0.0", "policies": policies})
        return excluded(TOWN, path, geographies=save(tmp_path / "places.json", PLACES), **keys)

    return read


@pytest.mark.may_warn
@pytest.mark.parametrize(
    ("keys", "bans"),
    [
        ({"maximum": 0}, True),
        ({"maximum": 1, "inclusive_maximum": False}, True),
        ({"maximum": 0, "inclusive_maximum": False}, True),
        ({"maximum": 0, "states": {"on_trip": []}}, True),
        ({"maximum": 0, "vehicle_types": ["scooter_standing"]}, True),
        ({"maximum": 0, "geographies": ["PARK"]}, True),
        ({"maximum": "0.0", "rule_type": " Count"}, True),
        ({"maximum": 1}, False),
        ({"minimum": 0}, False),
        ({"maximum": 0, "rule_type": "speed"}, False),
        ({"maximum": 0, "vehicle_types": ["car"]}, False),
        ({"maximum": 0, "states": {"available": ["provider_drop_off"]}}, False),
    ],
)
def test_a_ban_is_a_count_of_zero(banned, keys, bans):
    assert banned(mds_policy(mds_rule("park") | keys)) == (IN_PARK if bans else set())


@pytest.mark.parametrize(
    "wrap",
    [
        lambda policy: {"version": "1.2.0", "updated": 0, "data": {"policies": [policy]}},
        lambda policy: [policy],
        lambda policy: policy,
    ],
)
def test_every_envelope(tmp_path, wrap):
    places = {"geographies": [{"geography": item} for item in PLACES["geographies"]]}
    path = save(tmp_path / "policy.json", wrap(mds_policy(BAN)))
    assert excluded(TOWN, path, geographies=save(tmp_path / "g.json", places)) == IN_PARK


@pytest.mark.may_warn
def test_times_are_milliseconds(banned):
    event = mds_policy(BAN, start_date=MAY_17, end_date=MAY_17 + DAY)
    days = ["2026-05-16", "2026-05-17", "2026-05-18"]
    assert [banned(event, as_of=day) for day in days] == [set(), IN_PARK, set()]


@pytest.mark.may_warn
def test_a_later_policy_replaces_the_one_it_names(banned):
    later = mds_policy(
        mds_rule("hub", maximum=0), policy_id="q", start_date=MAY_17, prev_policies=["p"]
    )
    assert banned(mds_policy(BAN), later, as_of="2026-05-16") == IN_PARK
    assert banned(mds_policy(BAN), later, as_of="2026-05-17") == {"x3y3"}


def test_the_first_matching_rule_wins(banned):
    assert banned(mds_policy(BAN, mds_rule("city"))) == IN_PARK
    assert banned(mds_policy(mds_rule("edge"), BAN)) == ids(8, 8, 8, 9)
    with pytest.warns(ClipperWarning) as caught:
        assert banned(mds_policy(mds_rule("city"), BAN)) == set()
    assert any('precedence = "bans"' in str(warning.message) for warning in caught)
    assert banned(mds_policy(mds_rule("city"), BAN), precedence="bans") == IN_PARK


def test_a_permission_in_another_policy_opens_nothing(banned):
    assert banned(mds_policy(mds_rule("city"), policy_id="cap"), mds_policy(BAN)) == IN_PARK


@pytest.mark.may_warn
def test_mandatory_parking_is_not_an_exclusion(banned):
    hubs = mds_rule("hub", minimum=0)
    with pytest.warns(ClipperWarning, match="mandatory parking"):
        assert banned(mds_policy(hubs, mds_rule("downtown", maximum=0), BAN)) == IN_PARK
    assert banned(mds_policy(hubs, mds_rule("downtown", "park", maximum=0))) == IN_PARK


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rule_type": "count."}, "Did you mean 'count'"),
        ({"states": {"avaliable": []}}, "Did you mean 'available'"),
        ({"maximum": "none"}, "not laid out as an MDS policy"),
    ],
)
def test_a_rule_that_is_not_understood_is_not_passed_over(banned, keys, message):
    with pytest.raises(ClipperError, match=message):
        banned(mds_policy(mds_rule("hub") | keys, mds_rule("downtown", maximum=0)))


def test_a_ban_for_some_hours_counts_in_full(banned):
    with pytest.warns(ClipperWarning, match="some hours"):
        assert banned(mds_policy(BAN | {"days": ["sat", "sun"]})) == IN_PARK


def test_policies_are_chosen_by_name(banned):
    other = mds_policy(mds_rule("hub", maximum=0), policy_id="q", name="Q")
    assert banned(mds_policy(BAN), other, where={"name": "Q"}) == {"x3y3"}


def test_geographies_alone_do_not_say_what_is_banned(tmp_path):
    path = save(tmp_path / "places.json", PLACES)
    with pytest.raises(ClipperError, match=r"alone do not say what is banned.*'Park'"):
        excluded(TOWN, path)
    assert excluded(TOWN, path, where={"name": "Park"}) == IN_PARK


def test_missing_geographies_are_named(banned, tmp_path):
    with pytest.raises(ClipperError, match=r"'zoo', which .*places\.json does not hold"):
        banned(mds_policy(mds_rule("zoo", maximum=0)))
    with pytest.raises(ClipperError, match="geographies = "):
        excluded(TOWN, tmp_path / "policy.json")


def test_both_files_are_recorded_and_can_be_pinned(banned, tmp_path):
    with pytest.raises(ClipperError, match=r"places\.json has changed"):
        banned(mds_policy(BAN), geographies_sha256="0" * 64)
    entry = {"file": "policy.json", "geographies": "places.json"}
    policy = resolve_policy({"budget": 1, "exclude": [entry]}, TOWN, tmp_path)
    assert [file.name for file in policy.files] == ["policy.json", "places.json"]
