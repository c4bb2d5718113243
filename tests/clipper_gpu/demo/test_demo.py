"""The demo as a newcomer runs it."""

import socket

from clipper_gpu import load_run


def test_the_demo_needs_no_network_and_repeats_itself(clipper, demo, tmp_path, monkeypatch):
    def refuse(*_):
        raise AssertionError("The demo reached for the network.")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.chdir(tmp_path)
    outcome = clipper("demo")
    assert outcome.code == 0
    assert "Warning" not in outcome.err
    for words in ("generated trips", "retained", "report.html", "clipper serve"):
        assert words in outcome.out
    assert (tmp_path / "demo" / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "generated" in (tmp_path / "demo" / "report.html").read_text(encoding="utf-8")
    assert load_run("demo/edit").checksum == load_run(demo / "edit").checksum
    assert "--force" in clipper("demo").err
