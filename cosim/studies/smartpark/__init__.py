"""The study `smartpark`: Coelho et al. 2016."""
