# Signals and tables cross in both directions, and to a host that has no address.
params:
  middle: tcp://127.0.0.1:1
  server: tcp://127.0.0.1:2
  duration: 150
  speed: ""
  out: out
hosts:
  gateway: {}
  middle: {address: "${middle}"}
  server: {address: "${server}"}
nodes:
  ecg:
    {type: "rig_nodes:Rough", host: gateway, duration: "${duration}", speed: "${speed}", block: 0.4,
     ectopic: 0.1}
  clean: {type: butterworth, input: ecg, low: 0.5, high: 40}
  beats: {type: detect_beats, input: clean, host: middle}
  mean: {type: wald_test, input: beats, test: mean}
  waves: {type: delineate, input: {signal: ecg, beats: beats}, host: server}
  variance: {type: wald_test, input: beats, test: variance, host: server}
  intervals: {type: measure_intervals, input: {signal: clean, beats: waves}, host: gateway}

  beats_csv: {type: write_csv, input: intervals, path: "${out}/beats.csv"}
  clean_csv: {type: write_csv, input: clean, path: "${out}/clean.csv", host: middle}
  wald: {type: write_jsonl, input: [mean, variance], path: "${out}/wald.jsonl", host: server}
  record: {type: write_wfdb, input: {signal: ecg, beats: intervals}, path: "${out}/ecg", host: server}
  summary: {type: write_summary, input: {beats: intervals}, path: "${out}/summary.json", host: middle}
