"""An FMU as a policy or as a device. FMPy is imported only once one is named."""
