"""What has happened in a study, who leads, and what to run next."""
