"""Scripts written against the first release find their commands, flags, JSON keys and routes."""

import json
from pathlib import Path

import pytest
import typer

from clipper_gpu.cli.app import _build
from tests.released.frozen import copy_of_all, key_paths, pinned
from tests.released.workshop import workshop

RELEASED = pinned("commands")


def commands():
    """The arguments of each command in order, and its options by flag."""
    group, found = typer.main.get_command(_build([])), {}
    for name, command in {"clipper": group, **group.commands}.items():
        arguments, options = [], {}
        for p in command.params:
            facts = {"required": p.required, "default": p.default, "values": p.nargs}
            facts = json.loads(json.dumps(facts, default=str))
            if p.opts[0].startswith("-"):
                facts |= {"repeats": p.multiple, "switch": p.is_flag}
                options |= {flag: facts | {"negates": False} for flag in p.opts}
                options |= {flag: facts | {"negates": True} for flag in p.secondary_opts}
            else:
                arguments.append(facts | {"name": p.name})
        found[name] = {"arguments": arguments, "options": options}
    return found


def answers_of_a_workshop():
    """Take every route once, and return the keys of each answer."""
    keys, zones = {}, Path("zones.geojson").read_bytes()
    with workshop("new", policy="policy.toml") as page:

        def post(route, data=None, /, **body):
            answer = page.post(route, data, **body)
            keys.setdefault(route.partition("?")[0], set()).update(key_paths(answer))
            return answer

        post("explain", row=post("view")["sites"][-1])
        post("edit", edit="set", key="budget", value=9)
        for route in ("undo", "redo", "pin", "unpin"):
            post(route)
        token = post("upload?name=more.geojson", zones)["token"]
        for route in ("file/preview", "file/add"):
            post(route, files=[token], section="exclude")
        for action in ("save", "open", "pin", "remove"):
            post(f"alternative/{action}", name="One")
        # While a job runs, the view depends on how far it has come.
        page.post("decision/prepare", seconds=0)
        page.wait()
        page.post("decision/sign", name="Office", date="2026-05-17", note="")
        keys["pulse"], keys["city"] = key_paths(page.wait()), key_paths(page.get("city"))
        post("decision/cancel")
        post("view")
        assert [page.fetch("GET", url)[0] for url in ("/", "/api/archive/1")] == [200, 200]
        status, refusal = page.fetch("POST", "/api/edit", "{}")
        keys[f"refusal {status}"] = key_paths(json.loads(refusal))
    return keys


@pytest.fixture
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(copy_of_all(tmp_path))


@pytest.fixture(scope="module")
def today():
    return commands()


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_takes_what_it_took(today, name):
    old, new = RELEASED["commands"][name], today[name]
    was = dict(enumerate(old["arguments"])) | old["options"]
    now = dict(enumerate(new["arguments"])) | new["options"]
    for key, facts in was.items():
        assert key in now
        loosened = {"required": True, "default": None} if facts["required"] else {}
        assert now[key] | loosened == facts, key
    assert [key for key in now.keys() - was.keys() if now[key]["required"]] == []


def printed_keys(clipper, line):
    outcome = clipper(*line.split(), "--json")
    return {"code": outcome.code, "keys": key_paths(outcome.json)}


@pytest.mark.parametrize("line", RELEASED["json"])
def test_a_command_prints_the_keys_that_it_printed(clipper, request, line):
    request.getfixturevalue("in_demo" if line.startswith("prepare") else "_in_a_copy")
    printed, released = printed_keys(clipper, line), RELEASED["json"][line]
    assert printed["code"] == released["code"]
    assert set(released["keys"]) - printed["keys"] == set()


@pytest.mark.usefixtures("_in_a_copy")
def test_the_workshop_answers_on_its_routes_with_the_keys_that_it_had():
    answers = answers_of_a_workshop()
    missing = {route: set(keys) - answers[route] for route, keys in pinned("routes").items()}
    assert {route: keys for route, keys in missing.items() if keys} == {}
