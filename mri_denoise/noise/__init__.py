"""The noise model, its estimators, and the statistics of magnitude images.

The figures beside the constants come from `benchmarks/noise.py --constants`, on its cases made from
the Colin27 T1 and on 16 real scans, which are named by maker or body part. A case "moves" if sigma
changes by 3%, or the map, spectrum, coils or air do. Reading "high" is against a known sigma, and
"higher" against the result as tuned. A guard bounds a harm that none of those cases shows.
"Without it" is the same comparison with the rule switched off, which that option does not do.
"""
