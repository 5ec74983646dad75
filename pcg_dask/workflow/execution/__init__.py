"""Running a plan: the job, its driver, the tasks and their progress."""
