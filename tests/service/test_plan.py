"""The plan in a daemon, on a real broker."""

from tests.service.rig import LINE, Embedded, report_running

PLAN, REQUEST, RESPONSE = (f"mowd/{LINE}/{name}" for name in ("plan", "request/job", "response"))


def test_jobs_come_by_request_and_by_reload_and_outlive_a_restart(tmp_path, mosquitto):
    export = tmp_path / "orders.csv"
    export.write_text("Work order,Asset,Minutes\nWO-1,M3,30\n")
    daemon = Embedded(tmp_path, mosquitto.url, more='[plan]\njobs_file = "orders.csv"\n')
    with daemon, mosquitto.client(f"mowd/{LINE}/#") as crew:

        def sees(**statuses):
            crew.wait(PLAN, lambda plan: {j["id"]: j["status"] for j in plan["jobs"]} == statuses)

        daemon.start()
        report_running(crew)
        crew.publish(REQUEST, {"action": "add", "job": "oil", "machine": "M1", "duration": "1m"})
        sees(**{"WO-1": "waiting", "oil": "planned"})
        crew.publish(REQUEST, {"action": "accept", "job": "oil", "request_id": "a"})
        assert crew.wait(RESPONSE, lambda answer: answer["request_id"] == "a")["ok"]

        export.write_text("Work order,Asset,Minutes\nWO-2,M3,30\n")
        daemon.reload()
        sees(**{"WO-2": "waiting", "oil": "accepted"})
        daemon.stop()
        crew.messages.clear()
        daemon.start()
        sees(**{"WO-2": "waiting", "oil": "accepted"})
