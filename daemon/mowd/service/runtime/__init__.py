"""What every part of the daemon needs: its clock, alarms, secrets, threads and systemd.

It may import no other part of `mowd.service`.
"""
