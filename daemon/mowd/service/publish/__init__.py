"""Where advice goes: retained topics, InfluxDB and the webhook.

It may import `runtime`, `journal` and `mqtt`.
"""
