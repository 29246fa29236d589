"""Results for people: tidy tables, a readable timeline, and HTML reports. Only the reports need matplotlib."""
