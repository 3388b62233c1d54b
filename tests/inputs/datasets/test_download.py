import hashlib
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from derbench import load_site
from derbench.inputs.datasets.catalogue import DATASETS, RemoteFile
from tests.builders import derbench

CONTENT = b"Timestamp,PV1,NET\n2024-05-01 00:00:00-04:00,0,1\n2024-05-01 01:00:00-04:00,0,2\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        status, promised, body = self.server.answer
        self.send_response(status)
        self.send_header("Content-Length", str(promised))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.answer = 0, (200, len(CONTENT), CONTENT)
        server.url = f"http://127.0.0.1:{server.server_port}"
        file = RemoteFile(
            "Loads_hourly.csv", f"{server.url}/1", f"md5:{hashlib.md5(CONTENT).hexdigest()}"
        )
        monkeypatch.setitem(DATASETS, "housezero", replace(DATASETS["housezero"], files=(file,)))
        monkeypatch.setenv("DERBENCH_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_file_is_fetched_once_and_then_found_in_the_cache(server):
    assert derbench("data", "fetch", "housezero") == derbench("data", "fetch", "housezero") == 0
    assert server.requests == 1
    assert load_site("housezero").load_kw.tolist() == [1, 2]


def test_a_damaged_copy_is_fetched_again_from_a_mirror(server, tmp_path):
    (tmp_path / "housezero").mkdir()
    (tmp_path / "housezero/Loads_hourly.csv").write_bytes(CONTENT[:9])
    assert derbench("data", "fetch", "housezero", "--mirror", server.url) == 0
    assert (tmp_path / "housezero/Loads_hourly.csv").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((200, len(CONTENT), CONTENT[:40]), "IncompleteRead"),
        ((200, 40, CONTENT[:40]), "checksum is wrong"),
        ((404, 0, b""), "404"),
    ],
)
def test_a_bad_download_leaves_nothing_behind(server, tmp_path, capsys, answer, cause):
    server.answer = answer
    assert derbench("data", "fetch", "housezero") == 1
    assert cause in capsys.readouterr().err
    assert not list((tmp_path / "housezero").iterdir())


def test_an_unknown_data_set_is_bad_input(capsys):
    assert derbench("data", "fetch", "bdg") == 2
    assert "Did you mean bdgp?" in capsys.readouterr().err
