"""How NUTS runs unless the user says otherwise."""

DRAWS = 1000
TUNE = 400  # the sampler starts whitened at the mode, so a short warm-up is enough
CHAINS = 4
TARGET_ACCEPT = 0.8
IN_CALIBRATION = {"chains": 1, "tune": 200, "draws": 300}  # each of many simulated data sets gets one short chain
