"""Points into a real InfluxDB, with nothing between that could fix or drop one."""

import urllib.error
import urllib.request


def store(influxdb, points):
    url = f"{influxdb.url}/write?db={influxdb.database}&precision=ms"
    try:
        urllib.request.urlopen(url, "\n".join(points).encode(), 60).close()
    except urllib.error.HTTPError as refusal:
        raise AssertionError(refusal.read().decode()[:2000]) from None
