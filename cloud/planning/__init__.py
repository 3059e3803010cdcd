"""From estimates, and from what earlier rounds showed, to a plan. No I/O."""
