"""What is asked: the study as checked data, and the plan that is derived from it."""

from socmc.study.study import Study as Study
