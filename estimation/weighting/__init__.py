"""The chain from design weights to final weights (nonresponse, follow-up, calibration), and its variance."""
