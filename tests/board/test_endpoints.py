"""The board's routes, as a script calls them."""

import json
import urllib.error
import urllib.request


def call(url, body, token):
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    try:
        answer = urllib.request.urlopen(urllib.request.Request(url, body, headers), timeout=120)
    except urllib.error.HTTPError as refusal:
        answer = refusal
    with answer:
        return answer.status, answer.read().decode()


def test_the_stream_and_what_the_routes_refuse(run_site):
    site = run_site()
    url = f"{site.daemon.url}/"
    site.plant.wait("mowd/paint/line")
    with urllib.request.urlopen(f"{url}api/events", timeout=120) as stream:
        assert stream.headers["Content-Type"] == "text/event-stream"
        first = json.loads(stream.readline().removeprefix(b"data: "))
    assert [machine["name"] for machine in first["line"]["machines"]] == ["M1", "M2", "M3"]
    assert first["line"]["timezone"] is None
    assert {"status", "line", "passive"} <= {news["kind"] for news in first["publications"]}

    estimate = b'{"machine": "M9", "expected_duration": 60}'
    for path, body, status, words in [
        ("board/routes.py", None, 404, ""),
        ("api/what-if", None, 400, "MACHINE=DURATION"),
        ("api/what-if?stop=M2=soon", None, 400, "is not a duration"),
        ("api/what-if?stop=M9=1m", None, 400, "M9"),
        ("api/what-if?stop=M1=5m&stop=M3=300", None, 200, "expected_loss"),
        ("api/request/job", b"[1]", 400, "not a JSON object"),
        ("api/request/job", b"\xff{", 400, "not a JSON object"),
        ("api/request/job", b'{"action": "start", "job": "nothing"}', 422, "nothing"),
        ("api/request/estimate", estimate, 422, "M9"),
    ]:
        got, text = call(url + path, body, site.token)
        assert (path, got) == (path, status)
        assert words in text
    assert call(f"{url}api/request/estimate", estimate, "wrong")[0] == 401
