"""What a run leaves behind: the trial store, result files, saved model, report and MLflow."""
