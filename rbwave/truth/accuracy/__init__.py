"""All truth models use these tools to estimate their discretization error."""
