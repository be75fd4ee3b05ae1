# docs/runbook.md says what to do about each alert; tests/deploy/test_alerts.py fires and clears them.
#
# Alerts about the tape take the leader's view, since a standby has no broker connection. They
# carry no `instance`, so after a failover it is still the same alert.
groups:
  - name: bondtape
    rules:
      # The publishers know the calendar: nights, holidays, short days and overrides.
      - record: job:bondtape_market_open:max
        expr: max by (job) (bondtape_market_open)

      # A final can fall due just before the last tick, or after it. Alerts about closes therefore
      # stay awake for another hour. Widen this if `[closes] final_after_s` is above an hour.
      - record: job:bondtape_market_open:max1h
        expr: max by (job) (max_over_time(bondtape_market_open[1h]))

      # Ticks

      - alert: TapeStalled
        expr: |
          max by (job) (bondtape_tick_age_seconds and on (job, instance) bondtape_leader == 1) > 45
          and on (job) job:bondtape_market_open:max == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No tick for {{ $value | humanizeDuration }}.
          runbook: docs/runbook.md#tapestalled

      - alert: BrokerDisconnected
        expr: |
          max by (job) (bondtape_broker_connected and on (job, instance) bondtape_leader == 1) == 0
          and on (job) job:bondtape_market_open:max == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The leader cannot reach a broker, so subscribers get nothing.
          runbook: docs/runbook.md#brokerdisconnected

      # A service with no feed is an end-of-day one, and its ticks are always stale.
      - alert: PricesStale
        expr: |
          max by (job) (bondtape_indices{status="stale"} and on (job, instance) bondtape_leader == 1) > 0
          and on (job) bondtape_feed_connected
          and on (job) job:bondtape_market_open:max == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Indices resting on carried prices: {{ $value }}.'
          runbook: docs/runbook.md#pricesstale

      - alert: IndexNotCalculated
        expr: |
          max by (job) (bondtape_indices_not_calculated and on (job, instance) bondtape_leader == 1) > 0
          and on (job) job:bondtape_market_open:max == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Indices and funds that cannot be calculated: {{ $value }}.'
          runbook: docs/runbook.md#indexnotcalculated

      # Closes

      - alert: FinalCloseMissing
        expr: |
          max by (job) (bondtape_final_closes_overdue and on (job, instance) bondtape_leader == 1) > 0
          and on (job) job:bondtape_market_open:max1h == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'Closes that should be final and are not: {{ $value }}.'
          runbook: docs/runbook.md#finalclosemissing

      # A close that waits for the evening's curve or the day's auction result needs no one, until
      # that is overdue. One that is still held when it has come does, so this alert never sleeps.
      - alert: CloseHeld
        expr: |
          max by (job) (
            (bondtape_closes_held - bondtape_closes_waiting or bondtape_closes_held)
            and on (job, instance) bondtape_leader == 1
          ) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'Closes that the review keeps preliminary: {{ $value }}.'
          runbook: docs/runbook.md#closeheld

      # The day's curve comes in the evening, so this one never sleeps.
      - alert: CloseContradicted
        expr: |
          max by (job) (bondtape_closes_contradicted and on (job, instance) bondtape_leader == 1) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'Final closes that a later curve disagrees with: {{ $value }}.'
          runbook: docs/runbook.md#closecontradicted

      - alert: DayWithoutClose
        expr: |
          max by (job) (bondtape_closes_missing and on (job, instance) bondtape_leader == 1) > 0
          and on (job) job:bondtape_market_open:max == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'Closes that an index has gone on without: {{ $value }}.'
          runbook: docs/runbook.md#daywithoutclose

      - alert: OutboxStuck
        expr: |
          max by (job) (bondtape_outbox_age_seconds and on (job, instance) bondtape_leader == 1) > 60
          and on (job) job:bondtape_market_open:max1h == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A close has waited {{ $value | humanizeDuration }} to reach the broker.
          runbook: docs/runbook.md#outboxstuck

      - alert: CloseRefused
        expr: |
          sum by (job) (increase(bondtape_closes_refused_total[5m])) > 0
          and on (job) job:bondtape_market_open:max1h == 1
        labels: {severity: critical}
        annotations:
          summary: The broker takes the publisher's messages but does not deliver them.
          runbook: docs/runbook.md#closerefused

      - alert: LedgerFault
        expr: |
          bondtape_ledger_up == 0
          and on (job) job:bondtape_market_open:max1h == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} cannot read or write the ledger.'
          runbook: docs/runbook.md#ledgerfault

      - alert: NoLeader
        expr: |
          max by (job) (bondtape_leader) == 0
          and on (job) job:bondtape_market_open:max1h == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Every publisher is standing by, so none publishes.
          runbook: docs/runbook.md#noleader

      # Processes and inputs

      # With no publisher left to ask, the market counts as open on weekdays from 12:00 to 21:30
      # UTC, which covers the session in summer and in winter.
      - alert: PublisherDown
        expr: |
          up{job="bondtape"} == 0
          and on () (job:bondtape_market_open:max == 1 or (
            1 <= day_of_week() <= 5 and 12 <= hour() + minute() / 60 < 21.5
            unless on () job:bondtape_market_open:max
          ))
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} does not answer.'
          runbook: docs/runbook.md#publisherdown

      - alert: FeedDown
        expr: |
          (bondtape_feed_connected == 0 or bondtape_feed_silence_seconds > 120)
          and on (job) job:bondtape_market_open:max == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Feed {{ $labels.feed }} on {{ $labels.instance }} is disconnected or silent.
          runbook: docs/runbook.md#feeddown

      - alert: FeedDistrusted
        expr: |
          (bondtape_feed_distrusted == 1 or bondtape_feed_disagreement_bp > 5)
          and on (job) job:bondtape_market_open:max == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Feed {{ $labels.feed }} on {{ $labels.instance }} is frozen, impossible or at odds with another.
          runbook: docs/runbook.md#feeddistrusted

      - alert: MessageTooLarge
        expr: |
          max by (job) (bondtape_messages_set_aside and on (job, instance) bondtape_leader == 1) > 0
          and on (job) job:bondtape_market_open:max == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'Messages that are too large for the broker: {{ $value }}.'
          runbook: docs/runbook.md#messagetoolarge

      # The publisher knows each data set's schedule, and which ones its indices need.
      - alert: ReferenceDataOld
        expr: |
          min by (job, dataset) (bondtape_reference_data_overdue) == 1
          and on (job) job:bondtape_market_open:max == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.dataset }} data is overdue.
          runbook: docs/runbook.md#referencedataold
