"""The name under which earlier releases had the metric `{output: NAME}`."""

from simstudy.plugins.outputs import output as output
