"""The one check: a fresh process makes replications as a plain loop, to compare with the store."""
