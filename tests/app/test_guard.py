"""What the app's own server refuses."""

import http.client
import subprocess
import sys

import psutil
import pytest

pytestmark = [pytest.mark.browser, pytest.mark.xdist_group("guard")]
SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
REQUESTS = {
    "page": ("GET", "/", {}, 200),
    "upload": ("PUT", "/upload?name=empty.toml", {}, 422),
    "socket": ("GET", SOCKET, UPGRADE, 101),
    "polling": ("GET", "/_nicegui_ws/socket.io/?EIO=4&transport=polling", {}, 200),
}


def ask(app, method, path, headers, body=None):
    connection = http.client.HTTPConnection(app.host, timeout=60)
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    connection.close()
    return response


@pytest.mark.parametrize("kind", REQUESTS)
def test_a_request_needs_the_token_and_the_apps_own_host_and_origin(app, kind):
    method, path, headers, served = REQUESTS[kind]
    whole = f"/{app.token}{path}"
    assert ask(app, method, whole, headers | {"Origin": f"http://{app.host}"}).status == served
    for wrong_path in (path, f"/{'0' * len(app.token)}{path}", f"/{app.token[:-1]}{path}", f"/%C3%A9{path}"):
        assert ask(app, method, wrong_path, headers).status == 403
    for foreign in ({"Host": "lab.example"}, {"Origin": "http://lab.example"}, {"Origin": "null"}):
        assert ask(app, method, whole, headers | foreign).status == 403


def test_it_listens_on_this_computer_alone(app):
    sockets = psutil.Process(app.process.pid).net_connections()
    assert [f"{s.laddr.ip}:{s.laddr.port}" for s in sockets if s.status == psutil.CONN_LISTEN] == [app.host]


def test_an_upload_past_the_limit_is_refused_before_any_of_it_is_sent(app):
    path = f"/{app.token}/upload?name=large.csv"
    assert ask(app, "PUT", path, {"Content-Length": "600000001"}).status == 413
    assert ask(app, "PUT", path, {"Transfer-Encoding": "chunked"}).status == 411
    assert app.uploads() == []


def test_the_name_of_an_upload_leads_nowhere(app):
    path = f"/{app.token}/upload?name=../../../escaped.toml"
    assert ask(app, "PUT", path, {}, b"not a model").status == 422
    assert list(app.folder.parent.rglob("*escaped*")) == []


def test_pages_may_ask_nothing_of_another_host_and_are_not_cached(app):
    headers = ask(app, "GET", f"/{app.token}/", {}).headers
    assert headers["Content-Security-Policy"].startswith("default-src 'self' data:;")
    assert headers["Cache-Control"] == "no-store" and headers["Referrer-Policy"] == "same-origin"


def test_a_second_app_in_the_same_folder_is_refused(app):
    command = [sys.executable, "-m", "labsim", "app", "--no-browser"]
    second = subprocess.run(command, cwd=app.folder, capture_output=True, text=True, timeout=120)
    assert second.returncode == 2 and "already running" in second.stderr
