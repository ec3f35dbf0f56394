# The rules cover every line in the database. They go straight to the contact point "mowd", and leave
# the plant's notification policies alone. Put your address below, or name another `receiver`.
apiVersion: 1
contactPoints:
  - name: mowd
    receivers:
      - uid: mowd
        type: email
        settings:
          addresses: maintenance@example.com
groups:
  - name: mowd
    folder: mowd
    interval: 10s
    rules:
      - uid: mowd-stale
        title: Advice is stale
        condition: fires
        for: 1m
        noDataState: Alerting
        execErrState: Alerting
        labels:
          severity: warning
        # Each line and machine is a group of its own, so no notice waits for another's.
        notification_settings: &at-once
          receiver: mowd
          group_by: [grafana_folder, alertname, line, machine]
          group_wait: 1s
          group_interval: 10s
        annotations:
          summary: "mowd's advice on {{ $labels.line }} has run out. Trust no window until it is back."
        data:
          # A lease is timed at the moment when a tick's advice runs out. The query counts those of
          # the past day and those still ahead, so that a line with none ahead still gives a 0.
          - &leases
            refId: leases
            datasourceUid: mowd
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: leases
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT count("issued_ms") FROM "mowd_lease"
                WHERE time >= now() - 1d AND time < now() + 1d
                GROUP BY time(1d, now()), "line" fill(0)
          - &ahead
            refId: ahead
            datasourceUid: __expr__
            model: {refId: ahead, type: reduce, reducer: last, expression: leases}
          - refId: fires
            datasourceUid: __expr__
            model: {refId: fires, type: math, expression: "$ahead == 0"}

      - uid: mowd-window-soon
        title: A window opens soon
        condition: fires
        for: 0s
        noDataState: OK
        execErrState: Error
        labels:
          severity: info
        notification_settings: *at-once
        annotations:
          summary: >-
            {{ $labels.machine }} on {{ $labels.line }} should stand idle for at least two minutes,
            in {{ printf "%.0f" $values.wait.Value }} s. It can start by itself, so isolate it first.
        data:
          # A sure window of at least 120 s that opens within 300 s, or is open. Breaks are no news.
          - refId: windows
            datasourceUid: mowd
            relativeTimeRange: {from: 300, to: 0}
            model:
              refId: windows
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT min("sure_in_s") FROM (
                SELECT last("present") AS "present", "sure_in_s", "sure_left_s", "kind"
                FROM "mowd_window"
                WHERE "rank" =~ /^(1|2)$/ AND $timeFilter GROUP BY "line", "machine", "rank")
                WHERE "present" = 1 AND "kind" != 'break'
                AND "sure_left_s" >= 120 AND "sure_in_s" <= 300
                GROUP BY "line", "machine"
          - refId: wait
            datasourceUid: __expr__
            model: {refId: wait, type: reduce, reducer: last, expression: windows}
          - *leases
          - *ahead
          - refId: fires
            datasourceUid: __expr__
            model: {refId: fires, type: math, expression: "$wait >= 0 && $ahead > 0"}

      - uid: mowd-running-during-job
        title: A machine runs during a job
        condition: fires
        for: 0s
        noDataState: OK
        execErrState: Error
        labels:
          severity: critical
        notification_settings: *at-once
        annotations:
          summary: >-
            A machine on {{ $labels.line }} reports running, and a job on it is started. Get everyone
            away from it, and isolate it before any more work. The board names it.
        data:
          - refId: warnings
            datasourceUid: mowd
            relativeTimeRange: {from: 86400, to: 0}
            model:
              refId: warnings
              rawQuery: true
              resultFormat: time_series
              query: SELECT last("running_during_job") FROM "mowd_crew" WHERE $timeFilter GROUP BY "line"
          - refId: jobs
            datasourceUid: __expr__
            model: {refId: jobs, type: reduce, reducer: last, expression: warnings}
          - refId: fires
            datasourceUid: __expr__
            model: {refId: fires, type: math, expression: "$jobs > 0"}
