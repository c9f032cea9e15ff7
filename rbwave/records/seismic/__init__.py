"""The formats of seismic surveys and of seismology."""
