"""The main task: running all the scenarios of a study, in memory or into a folder."""
