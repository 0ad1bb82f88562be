# A recording in; beats, events, HRV, Wald decisions and a summary out.
#   ecgflow run holter record=100 out=out
version: 1
params:
  record: null
  out: out
  lead: ""    # empty: every lead that the file names as ECG
  fs: ""      # empty: the file states the rate
  unit: ""
  time_scale: 1    # about 0.2 for a mouse; the rhythm limits stay those of adult humans
max_latency: 40s    # 30 s of it is how far back the start of atrial fibrillation may be dated
nodes:
  ecg: {type: read_file, path: "${record}", leads: "${lead}", named_leads: true, fs: "${fs}", unit: "${unit}"}

  clean:     {type: butterworth, input: ecg, low: 0.05, high: 40}
  level:     {type: track_baseline, input: clean}
  quality:   {type: signal_quality, input: ecg, lead: all, time_scale: "${time_scale}"}
  beats:     {type: detect_beats, input: ecg, lead: all, time_scale: "${time_scale}"}
  segments:  {type: segment_beats, input: {signal: level, beats: beats}}
  waves:     {type: delineate, input: {signal: ecg, beats: beats}, lead: all, time_scale: "${time_scale}"}
  intervals: {type: measure_intervals, input: {signal: level, beats: waves}}
  classes:   {type: classify_beats, input: {signal: ecg, beats: intervals}, lead: all, time_scale: "${time_scale}"}
  danger:
    type: detect_dangerous_rhythms
    input: {signal: ecg, beats: classes, quality: quality}
    lead: all
    time_scale: "${time_scale}"
  pacing:
    type: detect_pacing
    input: {signal: ecg, beats: classes}
    lead: all
    time_scale: "${time_scale}"
  amplitudes: {type: measure_leads, input: {signal: level, beats: pacing}}
  checked:   {type: withhold_intervals, input: {beats: amplitudes, events: [quality, danger]}}

  hrv:    {type: hrv, input: {beats: checked, quality: [quality, af, danger, dropped]}}
  af:     {type: detect_af, input: {beats: checked, quality: [quality, danger]}}
  alarms: {type: rhythm_alarms, input: {beats: checked, quality: [quality, danger]}}
  dropped:
    type: detect_dropped_beats
    input: {signal: ecg, beats: checked}
    lead: all
    time_scale: "${time_scale}"

  wald_mean:     {type: wald_test, input: beats, test: mean, relearn: true}
  wald_variance: {type: wald_test, input: beats, test: variance, relearn: true}

  beats_csv:  {type: write_csv, input: checked, path: "${out}/beats.csv"}
  events_csv: {type: write_csv, input: [quality, af, alarms, danger, dropped], path: "${out}/events.csv"}
  hrv_csv:    {type: write_csv, input: hrv, path: "${out}/hrv.csv"}
  wald_csv:   {type: write_csv, input: [wald_mean, wald_variance], path: "${out}/wald.csv"}
  annotations:
    type: write_wfdb
    input: {beats: checked, events: [quality, af, alarms, danger, dropped]}
    path: "${out}/{stream}"
  summary:
    type: write_summary
    input: {beats: checked, events: [quality, af, alarms, danger, dropped], hrv: hrv, signal: ecg}
    path: "${out}/summary.json"
  report:
    type: report
    input:
      signal: level
      beats: checked
      events: [quality, af, alarms, danger, dropped]
      hrv: hrv
      wald: [wald_mean, wald_variance]
    lead: all
    path: "${out}/report.html"
