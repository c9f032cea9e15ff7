"""All that views, reports and checks do differently for each kind of geometry."""
