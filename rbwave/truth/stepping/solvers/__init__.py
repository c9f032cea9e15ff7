"""These modules solve S u = F, one time step after the other."""
