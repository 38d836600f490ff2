"""The SmartPark dispatch of Coelho et al. (2016)."""
