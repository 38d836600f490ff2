"""The aggregator's unit commitment of Xing et al. (2021)."""
