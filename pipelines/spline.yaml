# Spline and sequential tests (Krak et al. 2020): R peaks, Wald's tests on RR, and the variance.
#   ecgflow run spline record=100 out=out
version: 1
params:
  record: null
  out: out
  lead: ""    # empty: the reader picks the ECG
  fs: ""      # empty: the file states the rate
  unit: ""
  window: 3.333s    # three beats; the paper also uses 1.111s
nodes:
  ecg: {type: read_file, path: "${record}", leads: "${lead}", fs: "${fs}", unit: "${unit}"}

  beats:         {type: detect_spline, input: ecg}
  wald_mean:     {type: wald_test, input: beats, test: mean}
  wald_variance: {type: wald_test, input: beats, test: variance}
  variance:      {type: running_variance, input: ecg, window: "${window}"}

  beats_csv:    {type: write_csv, input: beats, path: "${out}/beats.csv"}
  wald_csv:     {type: write_csv, input: [wald_mean, wald_variance], path: "${out}/wald.csv"}
  variance_csv: {type: write_csv, input: variance, path: "${out}/variance.csv"}
  annotations:  {type: write_wfdb, input: {beats: beats}, path: "${out}/{stream}"}
  summary:      {type: write_summary, input: {beats: beats}, path: "${out}/summary.json"}
