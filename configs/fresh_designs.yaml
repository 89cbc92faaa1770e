# The forms of adaptive-CL and t-select were first tried on Table 1's designs. These share no size,
# signal-to-noise ratio or seed with them, and played no part in choosing anything.
seed: 4711
replicates: 25
estimators: [CL, adaptive-CL, t-select]
snr: [6, 3]
designs:
  - {n: 30, p: 60, s: 2}
  - {n: 55, p: 130, s: 4}
  - {n: 90, p: 180, s: [6, 12]}
  - {n: 120, p: 400, s: 8}
  - {n: 90, p: 180, s: 6, coefficients: {pattern: decaying}}
