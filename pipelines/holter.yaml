# A recording in; beats, events, Wald decisions and a summary out.
#   ecgflow run holter record=100 out=out
version: 1
params:
  record: null
  out: out
  lead: ""    # empty: the reader picks the ECG
  fs: ""      # empty: the file states the rate
  unit: ""
max_latency: 20s
nodes:
  ecg: {type: read_file, path: "${record}", leads: "${lead}", fs: "${fs}", unit: "${unit}"}

  clean:     {type: butterworth, input: ecg, low: 0.05, high: 40}
  level:     {type: track_baseline, input: clean}
  beats:     {type: detect_beats, input: ecg}
  segments:  {type: segment_beats, input: {signal: level, beats: beats}}
  waves:     {type: delineate, input: {signal: ecg, beats: beats}}
  intervals: {type: measure_intervals, input: {signal: level, beats: waves}}

  wald_mean:     {type: wald_test, input: beats, test: mean}
  wald_variance: {type: wald_test, input: beats, test: variance}

  beats_csv:   {type: write_csv, input: intervals, path: "${out}/beats.csv"}
  wald_csv:    {type: write_csv, input: [wald_mean, wald_variance], path: "${out}/wald.csv"}
  annotations: {type: write_wfdb, input: {beats: intervals}, path: "${out}/{stream}"}
  summary:     {type: write_summary, input: {beats: intervals}, path: "${out}/summary.json"}
  report:
    type: report
    input: {signal: level, beats: intervals, wald: [wald_mean, wald_variance]}
    path: "${out}/report.html"
