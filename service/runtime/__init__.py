"""The running lab: its workers, their supervisor and their status."""
