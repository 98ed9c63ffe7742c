# The keys that `simstudy report` takes besides those under `report` in run.yaml.

# Which of the run's studies to report on, counted from 0; null is the latest.
study: null
# A CSV file of published values to judge the study against; null keeps the run's own.
published: null
# The folder in which reports are written.
reports_dir: reports
