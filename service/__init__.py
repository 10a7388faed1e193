"""The running lab, and what people see of it."""
